"""The generators, and the checks on a user's arrays."""

import numpy as np
import pytest

from conicpersp import models

SIZES = {
    "commitment": (3, 6),
    "congestion": (3,),
    "facility": (2, 3),
    "factor": (8,),
    "network": (4,),
    "portfolio": (3,),
    "rebalance": (8,),
    "regression": (9, 4),
    "scheduling": (2, 3),
    "segmentation": (3, 4),
    "sensor": (3,),
}
each_model = pytest.mark.parametrize("name", models.__all__)


def generated(name, seed=0):
    return getattr(models, name).generate(*SIZES[name], seed=seed)


@each_model
def test_seed_decides_the_data(name):
    np.testing.assert_equal(generated(name, 1), generated(name, 1))
    assert not all(map(np.array_equal, generated(name, 1), generated(name, 2)))


@each_model
def test_small_instance_is_feasible(name):
    problem = generated(name).build()
    problem.solve(solver="CONICPERSP")
    assert problem.status == "optimal"
    assert problem.var_dict["x"].shape[0] == problem.var_dict["z"].shape[0]


@each_model
def test_size_of_zero_is_refused(name):
    with pytest.raises(ValueError, match="must be an integer of at least"):
        getattr(models, name).generate(0, *SIZES[name][1:])


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("facility", {"fixed": [1, 2, 3]}, r"fixed must have shape \(2,\), not \(3,\)"),
        ("facility", {"shipping": [1, 2]}, r"shipping must have shape \(sites, customers\)"),
        ("facility", {"shipping": [[1, 2], [-3, 4]]}, r"nonnegative, but shipping\[1, 0\] is -3"),
        ("sensor", {"fixed": [1, np.nan, 2]}, r"finite, but fixed\[1\] is nan"),
        ("sensor", {"fixed": "cheap"}, "fixed must be a real number"),
        ("sensor", {"quadratic": []}, "quadratic is empty"),
        ("portfolio", {"covariance": np.tri(3)}, "covariance must be symmetric"),
        ("portfolio", {"covariance": 1 - np.eye(3)}, "the eigenvalue -1"),
        ("portfolio", {"covariance": 1}, "covariance must have shape"),
        ("portfolio", {"lower": 0.9}, "lower must be at most upper"),
        ("factor", {"at_most": 2.5}, "at_most must be whole"),
        ("network", {"demand": [1, 0, 0, 0]}, "demand must sum to 0"),
        ("network", {"head": 4}, "head must be below the number of nodes, 4"),
        ("congestion", {"capacity": 0}, "capacity must be positive"),
        ("commitment", {"min_up": 0}, "min_up must be whole and at least 1"),
        ("scheduling", {"power": 0.5}, "power must be at least 1, but it is 0.5"),
        ("scheduling", {"most_cut": 9}, "most_cut must be at most duration"),
        ("rebalance", {"held": -1}, "held must be nonnegative"),
        ("regression", {"ridge": -1}, "ridge must be nonnegative"),
        ("segmentation", {"image": np.ones((2, 2, 3))}, "image must have shape"),
    ],
)
def test_bad_array_is_named(name, change, message):
    with pytest.raises(ValueError, match=message):
        generated(name)._replace(**change).build()
