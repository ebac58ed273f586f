"""A solve that JAX can compile, map and differentiate."""

from ..interfaces.jax.argmin import argmin

__all__ = ["argmin"]
