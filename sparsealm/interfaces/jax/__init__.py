"""Functions written in JAX, which is imported only by the modules of this folder."""
