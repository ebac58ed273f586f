"""Regenerates the tables and figures of the five papers: `python -m bench.reproduce`."""
