"""Martinez and Prudente (2012): Tables 1 to 4, the defaults beside IPOPT, and restarts."""

from collections.abc import Callable
from time import process_time
from typing import Any

import numpy as np

from sparsealm import Result, multistart, solve

from .. import ipopt
from ..families import hidden_polytope
from ..report import table
from .setting import OUTER_LOOP, Setting, Tables, progress

SIGNS = [(-1, 1), (1, 1), (-1, -1), (1, -1), (0, 0)]
START_SIZE = {10: 10, 8: 5}  # By the size of the box.
# Inner iterations with the fixed and with the adaptive tolerance, by box and n, in the order of SIGNS.
PUBLISHED = {
    (10, 1000): [(64, 32), (62, 29), (62, 37), (15, 9), (100, 29)],
    (10, 10_000): [(60, 32), (77, 29), (58, 37), (15, 9), (110, 29)],
    (8, 1000): [(72, 29), (70, 25), (69, 30), (88, 27), (103, 27)],
    (8, 10_000): [(416, 29), (77, 25), (83, 30), (83, 27), (87, 27)],
}


def run(setting: Setting) -> Tables:
    """The adaptive inner tolerance, and how soon infeasibility is detected."""
    sizes = (1000,) if setting.quick else (1000, 10_000)
    return {
        "tolerances": _tolerances(sizes),
        **_detection(100 if setting.quick else 1000),
        "restarts": _restarts(sizes),
    }


def _starts(box: int) -> list[tuple[int, int]]:
    return [(START_SIZE[box] * a, START_SIZE[box] * b) for a, b in SIGNS]


def _ending(result: Result) -> list[str]:
    pairs = result.x.reshape(-1, 2)
    place = "({:.5f}, {:.5f})".format(*pairs[0]) if np.ptp(pairs, axis=0).max() < 1e-4 else "pairs differ"
    return [result.status, place, f"{result.violation:.3f}"]


def _tolerances(sizes: tuple[int, ...]) -> str:
    cases = [
        (number, box, n, start, counts)
        for number, ((box, n), published) in enumerate(PUBLISHED.items(), 1)
        for start, counts in zip(_starts(box), published, strict=True)
        if n in sizes
    ]
    rows = []
    for number, box, n, start, counts in progress(cases, "hidden polytope"):
        problem = hidden_polytope(n, box=box, start=start).problem()
        fixed, adaptive = (
            solve(problem, inner_tolerance=kind, **OUTER_LOOP) for kind in ("fixed", "adaptive")
        )
        steps = [f"{r.stats.inner_iterations} ({n})" for r, n in zip((fixed, adaptive), counts, strict=True)]
        if fixed.status != adaptive.status:
            steps[0] += f", {fixed.status}"
        rows.append([number, n, start, *steps, *_ending(adaptive)])
    return table(["table", "n", "start", "fixed", "adaptive", "status", "each pair", "violation"], rows)


def _timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = process_time()
    return function(*arguments), process_time() - start


def _detection(n: int) -> Tables:
    ipopt.library()  # Loading is not timed.
    solve(hidden_polytope(2).problem())
    rows, times = [], []
    for start in progress(_starts(8), "beside IPOPT"):
        model = hidden_polytope(n, box=8, start=start)
        ours, our_time = _timed(solve, model.problem())
        (_, _, status, steps), their_time = _timed(ipopt.solve, model, 60)
        rows.append([n, start, *_ending(ours), ours.stats.iterations, status, steps])
        times.append([n, start, f"{our_time:.3f}", f"{their_time:.3f}"])
    header = ["n", "start", "status", "each pair", "violation", "steps", "IPOPT", "its steps"]
    return {
        "detection": table(header, rows),
        "detection-seconds": table(["n", "start", "our CPU seconds", "IPOPT's"], times),
    }


def _restarts(sizes: tuple[int, ...]) -> str:
    rows = []
    for n in progress(sizes, "multistart"):
        found = multistart(hidden_polytope(n).problem(), [np.tile(start, n // 2) for start in _starts(10)])
        solved, best = sum(result.success for result in found.results), found.best
        rows.append([n, f"{solved} of {len(SIGNS)}", *_ending(best)[:2], f"{best.fun / (n // 2):.6f}"])
    return table(["n", "starts that end optimal", "best", "each pair", "objective a pair"], rows)
