"""CVXPY's own tests of a solver."""

import inspect

import pytest
from cvxpy.tests import solver_test_helpers as standard

import conicpersp  # noqa: F401

# These need a semidefinite cone, or another solver's package.
LEFT_OUT = ("sdp", "psd", "test_lp_7")
# These assert that the solver takes CVXPY's bounds as such. Ours takes them as rows, as Clarabel
# does, since CVXPY would add bounds of its own inference. Their models are solved below.
LEFT_OUT += ("bound_attr",)

CASES = [
    pytest.param(case, id=name)
    for title, group in vars(standard).items()
    if title.startswith("StandardTest")
    for name, case in inspect.getmembers(group, callable)
    if name.startswith("test_") and not any(word in name for word in LEFT_OUT)
]


@pytest.mark.parametrize("case", CASES)
def test_cvxpy_accepts_the_answer(case):
    case(solver="CONICPERSP")


@pytest.mark.parametrize("name", ["lp_bound_attr", "qp_bound_attr"])
def test_bounds_that_are_attributes_hold(name):
    if not hasattr(standard, name):
        pytest.skip("this version of CVXPY lacks the model")
    case = getattr(standard, name)()
    case.solve("CONICPERSP")
    case.verify_objective(4)
    case.verify_primal_values(4)
