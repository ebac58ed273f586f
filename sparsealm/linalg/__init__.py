"""Sparse matrices, the KKT system and the libraries that factorize it."""
