"""Adapters from other modelling tools onto `Problem`."""
