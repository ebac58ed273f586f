"""Benchmarks of sparsealm beside other solvers. Run `python -m bench --help`."""
