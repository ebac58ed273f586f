"""Derivatives that the user leaves out, from differences and from products."""
