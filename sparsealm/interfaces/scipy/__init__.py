"""SciPy's `minimize`, with its constraints and callbacks."""
