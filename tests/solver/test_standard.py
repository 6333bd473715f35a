"""CVXPY's own tests of a solver."""

import inspect

import pytest
from cvxpy.tests import solver_test_helpers as standard

import conicpersp  # noqa: F401

# These need a semidefinite cone, or another solver's package.
LEFT_OUT = ("sdp", "psd", "test_lp_7")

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
