"""How long computations learn that they are to stop."""

from collections.abc import Callable

Check = Callable[[], None]  # Raises if the time is up.


def never() -> None:
    """The check of a computation with no time limit."""
