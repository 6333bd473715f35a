"""Convex terms in one variable, as users spell them."""

import cvxpy as cp

# Each is convex and finite for x from -3 to 3.
TERMS = {
    "square": lambda x, a: cp.square(x),
    "shifted square": lambda x, a: cp.square(x - a),
    "linear": lambda x, a: a * x,
    "cube": lambda x, a: cp.power(cp.abs(x), 3) / 3,
    "shifted power": lambda x, a: cp.power(cp.abs(x - a), 1.5),
    "fourth": lambda x, a: cp.power(x - a / 2, 4) / 9,
    "power cone": lambda x, a: cp.power(cp.pos(x), 1.7, approx=False),
    "congestion": lambda x, a: 4 * cp.inv_pos(3.5 - x),
    "norm": lambda x, a: cp.norm(cp.hstack([x - a, 0.5])),
    "root": lambda x, a: -2 * cp.sqrt(x + 3.5),
    "exponential": lambda x, a: cp.exp(x / 2),
    "logistic": lambda x, a: cp.logistic(2 * x - a),
    "huber": lambda x, a: cp.huber(x - a, 0.5),
    "hinge": lambda x, a: cp.square(cp.pos(x - a / 2)),
    "larger of two": lambda x, a: cp.maximum(cp.square(x), 0.4 + cp.square(x - a) / 2),
}
