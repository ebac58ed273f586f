"""Solves models with the log on: `python -m bench.demo [FAMILY:SIZE ...]`."""

import sys

import sparsealm

from . import check
from .families import build

MODELS = "control:150000", "membrane:65025"  # With a sparse Hessian, and with products of a dense one.


def main(name: str) -> int:
    try:
        model = build(name)
    except (ImportError, ValueError) as error:
        sys.exit(str(error))
    print(f"Model {name}, from bench/families/")
    result = sparsealm.solve(model.problem(), verbose=True)
    violation, kkt_error = check.errors(model, result.x, result.y)
    print(f"\n{result}\nChecked apart from the solver: violation {violation:.1e}, KKT error {kkt_error:.1e}")
    return int(not result.success)


if __name__ == "__main__":
    sys.exit(max(main(name) for name in sys.argv[1:] or MODELS))
