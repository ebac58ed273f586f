"""Newton-Lagrange steps, plain and stabilized, which make the outer loop fast."""
