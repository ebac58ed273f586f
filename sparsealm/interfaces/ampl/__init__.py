"""AMPL's solver protocol: `nl` reads a model, `sol` writes its answer, and `cli` starts the `command`."""
