"""The augmented Lagrangian and the solvers that minimise it over the bounds."""
