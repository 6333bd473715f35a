"""A generator of tiny models that hunts for wrong verdicts, through the public interface alone.

`families` and `extras` compose a well-scaled `model`, and `truth` enumerates it. `writing` turns it
into a CVXPY problem in ways that must not change the answer, and `judge` checks what comes back.
"""
