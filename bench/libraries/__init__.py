"""The tests and examples of libraries that call IPOPT, with IPOPT and under `replace_ipopt`."""
