"""Scalar expressions and their exact sparse derivatives.

A host translates its model into a `graph` of the operations in `kernels/plain/operations.py`, which has the
rules of their derivatives too. `sweeps` apply those rules to numbers at each point, and `derivatives` has
their chain rule. A `tape` applies them once, to symbols.
"""
