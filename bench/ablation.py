"""Switches each heuristic of the core off in turn, and sets what that costs beside the noise."""

import argparse
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import exp, inf, log, sqrt
from pkgutil import resolve_name
from statistics import fmean, stdev
from typing import Any
from unittest.mock import patch

from sparsealm.linalg.convexity import Convexity

from . import report
from .checkouts import ROOT
from .comparison import compete
from .targets import collect
from .task import Run, Task

PAGE = ROOT / "docs" / "algorithm.md"
UNITS, JITTER = 1, 0.1  # Of each restatement; see `restate`.
NOISE = "noise: first μ × 1.1"  # A change of path that can neither help nor harm.


def _nothing(*_: Any) -> None:
    return None


def _first(value: Any, *_: Any) -> Any:
    return value


def _from_zero(convexity: Any, least: float = 0.0, shifts: Any = Convexity.shifts) -> Any:
    convexity._persists = False
    return shifts(convexity, least)


# For each heuristic, a name in sparsealm and what takes its place.
_P = "step.parameters"
HEURISTICS: dict[str, tuple[str, str, Any]] = {
    NOISE: ("accelerator.fast_path", "MU_0", 0.11),
    "least-squares multipliers": ("accelerator.fast_path", "first_multipliers", lambda state, _: state.y),
    "small first z": (_P, "MANY_BOUNDS", inf),
    "warm treatment of a near start": ("accelerator.fast_path", "NEAR", 0),
    "active set of a warm start": ("accelerator.active_set", "STEPS", 0),
    "Newton on square systems": ("accelerator.fast_path", "find_root", _first),
    "small variables' units": ("verdict.units", "with_small_variables", lambda _, scaling: scaling),
    "bounded row scales": ("model.scaling", "FURTHEST", inf),
    "σ after a blocked step": (_P, "SOFT_PULL", inf),
    "σ for rounding": (_P, "DRIFT", 0),
    "Scholtes relaxation": (_P, "SCHOLTES", 0),
    "Gershgorin metric": ("step.direction", "metric", lambda _, sizes: sizes**-2.0),
    "zero shift passed over": ("linalg.convexity:Convexity", "shifts", _from_zero),
    "slow μ under negative curvature": (_P, "SIGMA_MIN_CONCAVE", 1e-4),
    "μ safeguard": (_P, "MU_SAFEGUARD", 0),
    "μ lifted when jammed": (_P, "LIFTS", 0),
    "monotone μ": (_P, "L_MAX", 10**6),
    "second-order correction": (_P, "P_MAX", 0),
    "slack reset": ("step.line_search", "_with_slacks_reset", _first),
    "funnel": (_P, "FUNNEL", inf),
    "dual lead": (_P, "DUAL_LEAD", 1),
    "projected step": (_P, "PROJECTED_LEAD", inf),
    "extrapolation at a singular root": ("step.singular:SingularRoot", "extrapolate", _nothing),
    "large σ at a critical multiplier": (_P, "STABILIZED_TRIES", 0),
    "step on held rows": (_P, "Y_LARGE", inf),
    "handover when y explodes": ("accelerator.fast_path", "EXPLODED", inf),
    "head start for the loop": ("loop.outer", "_is_a_head_start", _nothing),
    "restarts in new units": ("loop.restarts", "RESTARTS", 0),
    "probes": ("loop.restarts", "find_lower", _nothing),
}


def switch_off(title: str) -> None:
    module, name, neutral = HEURISTICS[title]
    owner = resolve_name(f"sparsealm.{module}")
    getattr(owner, name)  # A renamed heuristic must not pass for a useless one.
    setattr(owner, name, neutral)


def restated(tasks: Sequence[Task], seeds: int) -> list[Task]:
    """Each problem as it is written, and once for each seed in other units from another start."""
    others = [replace(task, units=UNITS, jitter=JITTER, seed=k + 1) for k in range(seeds) for task in tasks]
    return [*tasks, *others]


def cost(runs: Sequence[Run], usual: Sequence[Run]) -> list[Any]:
    """The ratio of steps with two standard errors, and the numbers of runs changed, lost and won."""
    pairs = list(zip(runs, usual, strict=True))
    logs = [log(max(a.steps, 1) / max(b.steps, 1)) for a, b in pairs if a.solved and b.solved]
    ratio = f"{exp(fmean(logs)):.3f} ± {2 * stdev(logs) / sqrt(len(logs)):.3f}" if len(logs) > 1 else "-"
    lost, won = sum(b.solved > a.solved for a, b in pairs), sum(a.solved > b.solved for a, b in pairs)
    return [ratio, sum(map(bool, logs)), lost, won]


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser("python -m bench.ablation", description=__doc__)
    add = parser.add_argument
    add("targets", nargs="+", help="folders of .nl or .mat files, sets of families, or FAMILY:SIZE")
    add("--only", nargs="+", choices=HEURISTICS, default=list(HEURISTICS), metavar="HEURISTIC")
    add("--seeds", type=int, default=2, help="restatements of each problem")
    add("--max-size", type=int, default=inf, help="of a file's variables and rows together")
    add("--every", type=int, default=1, metavar="K", help="take every K-th file of a folder")
    add("--seconds", type=float, default=3, help="limit on a solve, in CPU time")
    add("--jobs", type=int, default=min(os.cpu_count() or 1, 4))
    add("--update-docs", action="store_true", help=f"put the table into docs/{PAGE.name}")
    given = parser.parse_args(arguments)
    try:
        tasks = collect(given.targets, given.every, given.max_size, timed=False, seconds=given.seconds)
    except ValueError as error:
        parser.error(str(error))
    changes = {"": {}} | {title: {"prepare": partial(switch_off, title)} for title in given.only}
    with patch.dict(os.environ, SPARSEALM_CORE="interpreted"):  # Compiled methods cannot be replaced.
        results = compete(restated(tasks, given.seeds), changes, given.jobs, "ablation")
    usual = results[""]
    solved = f"{sum(run.solved for run in usual)} of {len(usual)}"
    text = report.table(
        ["Without", "Steps", "Runs with other steps", f"Lost, from {solved}", "Won"],
        [[title, *cost(results[title], usual)] for title in given.only],
    )
    print(text)
    if given.update_docs:
        report.refill(PAGE, {"ablation": text})


if __name__ == "__main__":
    main(sys.argv[1:])
