"""Problems with complementarity pairs, solved as a sequence of ordinary ones."""

from .ending import solve_with_pairs

__all__ = ["solve_with_pairs"]
