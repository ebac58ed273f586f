"""The error for a row that is a comparison."""


def truth_value_error(name: str) -> TypeError:
    """For hosts that turn a comparison into 0 or 1 before the solver could see it."""
    return TypeError(
        f"{name} is a truth value, not a number. For a >= b, state a - b with a lower bound of 0."
    )
