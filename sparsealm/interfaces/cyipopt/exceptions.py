"""cyipopt's one exception."""


class CyIpoptEvaluationError(ArithmeticError):
    """A model raises this where it cannot be evaluated, and the step is shortened."""
