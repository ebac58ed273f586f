"""The measurements. Each takes a `Bench` and returns a section of Markdown."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from statistics import geometric_mean

from tqdm import tqdm

from . import check, plots, power
from .report import table
from .runner import CHANGE, Run, run_apart

SOLVERS = ("sparsealm", "ipopt", "trust-constr")
BASELINE_TOLERANCE = 1e-4  # PGLib prints five digits.


@dataclass(frozen=True)
class Plan:
    sizes: dict[str, tuple[int | str, ...]]  # For each family, from small to large.
    warm: tuple[str, ...]
    growth: dict[str, tuple[int, ...]]
    networks: int
    buses: int
    seconds: float  # The limit on a solve; a growth study gets eight times as long.


_DECADES = (10**3, 10**4, 10**5)
FULL = Plan(
    sizes={
        "control": _DECADES,
        "mesh": _DECADES,
        "power_flow": ("case118_ieee", "case1354_pegase", "case2869_pegase"),
        "degenerate": _DECADES,
        "hidden_polytope": _DECADES,
        "gonzaga": _DECADES,
    },
    warm=(
        "control:10000",
        "mesh:10000",
        "power_flow:case1354_pegase",
        "degenerate:10000",
        "hidden_polytope:10000",
        "gonzaga:10000",
    ),
    growth={"control": (10**4, 10**5, 10**6), "mesh": (10**4, 10**5, 10**6)},
    networks=30,
    buses=10_000,
    seconds=15,
)
QUICK = Plan(
    sizes={"control": (100, 1000), "power_flow": ("case14_ieee",), "hidden_polytope": (1000,)},
    warm=("control:1000",),
    growth={"control": (100, 1000)},
    networks=3,
    buses=30,
    seconds=1,
)


@dataclass
class Bench:
    """Runs solves and remembers them, so that studies share what they have in common."""

    plan: Plan
    folder: Path
    solvers: tuple[str, ...] = SOLVERS
    runs: dict[tuple[str, str, str], Run] = field(default_factory=dict)

    def run(self, model: str, solver: str = "sparsealm", start: str = "cold", patience: float = 1) -> Run:
        key = model, solver, start
        if key not in self.runs or (self.runs[key].timed_out and patience > 1):
            self.runs[key] = run = run_apart(Run(*key), patience * self.plan.seconds)
            tqdm.write(f"{model:<38}{solver:<14}{start:<9}{run.seconds:8.2f} s  {run.verdict}")
        return self.runs[key]


def compare(bench: Bench) -> str:
    """Time and memory beside the peers, with scaling plots and a performance profile."""
    sizes, peers = bench.plan.sizes, bench.solvers[1:]
    runs: dict[str, list[Run]] = {solver: [] for solver in bench.solvers}
    models = [(family, f"{family}:{size}") for family in sizes for size in sizes[family]]
    outgrown = set()
    for family, model in tqdm(models, "compare", leave=False, disable=None):
        for solver in bench.solvers:
            skip = solver in peers and (family, solver) in outgrown
            runs[solver].append(run := Run(model, solver) if skip else bench.run(model, solver))
            if run.timed_out:
                outgrown.add((family, solver))
    _draw(runs, bench)

    ours = runs["sparsealm"]
    header = ["model", "variables", "rows", "sparsealm, s", "MB"]
    rows = [[run.model, run.variables, run.rows, _time(run), f"{run.megabytes:.0f}"] for run in ours]
    summary = [f"sparsealm solved {sum(run.solved for run in ours)} of {len(ours)}."]
    for peer in peers:
        header += [f"{peer}, s", "MB", "time ratio"]
        pairs = list(zip(ours, runs[peer], strict=True))
        for row, (own, run) in zip(rows, pairs, strict=True):
            row += [_time(run), f"{run.megabytes:.0f}", _ratio(own, run)]
        summary.append(f"{peer} solved {sum(run.solved for run in runs[peer])}.")
        if both := [run.seconds / own.seconds for own, run in pairs if own.solved and run.solved]:
            summary.append(
                f"On the {len(both)} that both solved, its time over ours has a geometric mean of "
                f"{geometric_mean(both):.2f} and runs from {min(both):.2f} to {max(both):.2f}."
            )
    points = [
        (run.model, run.solver, run.status, run.iterations, f"{run.objective:.9g}", *_errors(run))
        for group in zip(*runs.values(), strict=True)
        for run in group
        if run.status != "skipped"
    ]
    return _section(
        "Beside the peers",
        f"Every solver is on its defaults, with {bench.plan.seconds:g} s a solve. A point is solved if its "
        f"violation and KKT error, recomputed from the model, are within {check.TOLERANCE:g}. A peer that "
        "runs out of time skips the family's larger sizes, which count as unsolved. A ratio is the peer's "
        "time over ours. MB is the peak of the whole process.",
        table(header, rows),
        " ".join(summary),
        "![Time](time.png)\n![Memory](memory.png)\n![Performance profile](profile.png)",
        table(["model", "solver", "claim", "steps", "objective", "violation", "KKT error"], points),
    )


def overhead(bench: Bench) -> str:
    """Where sparsealm's time goes on the largest model of each family."""
    phases, rows = ("functions", "analysis", "factorization", "solve"), []
    for family, sizes in tqdm(bench.plan.sizes.items(), "overhead", leave=False, disable=None):
        run = bench.run(f"{family}:{sizes[-1]}")
        shares = [run.phases.get(phase, math.nan) / run.phases.get("total", math.nan) for phase in phases]
        rows.append([run.model, _time(run), *(f"{share:.0%}" for share in (*shares, 1 - sum(shares)))])
    return _section(
        "Own overhead",
        "Shares of `result.stats.seconds`. The overhead is what the other four leave.",
        table(["model", "seconds", *phases, "overhead"], rows),
    )


def growth(bench: Bench) -> str:
    """How sparsealm's time and memory grow with each tenfold in size."""
    rows = []
    for family, sizes in bench.plan.growth.items():
        progress = tqdm(sizes, f"growth of {family}", leave=False, disable=None)
        runs = [bench.run(f"{family}:{size}", patience=8) for size in progress]
        for smaller, run in pairwise([Run(family), *runs]):
            time = run.seconds / smaller.seconds if run.solved and smaller.solved else math.nan
            added, before = (each.megabytes - each.idle_megabytes for each in (run, smaller))
            memory = f"{run.megabytes:.0f}", f"{added:.0f}", f"{added / (before or math.nan):.1f}x"
            rows.append([run.model, run.iterations, _time(run), f"{time:.1f}x", *memory])
    return _section(
        "Growth",
        "Added memory is the peak less that of the interpreter and its imports; it includes the model.",
        table(["model", "steps", "seconds", "growth", "peak MB", "added MB", "growth"], rows),
    )


def warm(bench: Bench) -> str:
    """Factorizations from a warm and from a cold start, after a 1% change of the data."""
    rows = []
    for model in tqdm(bench.plan.warm, "warm", leave=False, disable=None):
        cold, hot, again = (bench.run(model, start=start) for start in ("changed", "warm", "solution"))
        share = hot.factorizations / cold.factorizations if cold.solved and hot.solved else math.nan
        counts = [run.factorizations if run.solved else run.verdict for run in (cold, hot)]
        rows.append([model, *counts, f"{share:.2f}", again.iterations if again.solved else again.verdict])
    return _section(
        "Warm starts",
        f"Factorizations to solve a model whose data have changed by {CHANGE:.0%}.",
        table(["model", "cold", "warm", "warm / cold", "steps from a solution"], rows),
    )


def pglib(bench: Bench) -> str:
    """A fixed spread of PGLib's networks against their published objectives."""
    baseline, rows = power.baseline(), []
    for case in tqdm(power.spread(bench.plan.networks, bench.plan.buses), "pglib", leave=False, disable=None):
        run, published = bench.run(f"power_flow:{case}", patience=6), baseline[case][1]
        excess = run.objective / published - 1
        reached = "yes" if run.solved and excess <= BASELINE_TOLERANCE else "no"
        objectives = f"{run.objective:.6e}", f"{published:.4e}", f"{excess:+.0e}"
        rows.append([case, run.variables, run.iterations, _time(run), *objectives, reached])
    return _section(
        "PGLib",
        f"{sum(row[-1] == 'yes' for row in rows)} of {len(rows)} are solved, with an objective no more than "
        f"{BASELINE_TOLERANCE:g}, relative, above that in PGLib's BASELINE.md.",
        table(["case", "variables", "steps", "seconds", "objective", "published", "excess", "reached"], rows),
    )


STUDIES = {study.__name__: study for study in (compare, overhead, growth, warm, pglib)}


def _draw(runs: dict[str, list[Run]], bench: Bench) -> None:
    for name, measure, label in (("time", "seconds", "seconds"), ("memory", "megabytes", "peak memory, MB")):
        panels = {
            family: {
                solver: [
                    (run.variables, getattr(run, measure))
                    for run in own
                    if run.solved and run.model.startswith(f"{family}:")
                ]
                for solver, own in runs.items()
            }
            for family in bench.plan.sizes
        }
        plots.scaling_plot(panels, bench.folder / f"{name}.png", label)
    costs = {solver: [run.seconds if run.solved else math.inf for run in own] for solver, own in runs.items()}
    plots.performance_profile(costs, bench.folder / "profile.png")


def _time(run: Run) -> str:
    return f"{run.seconds:.3g}" if run.solved else run.verdict


def _errors(run: Run) -> tuple[str, str]:
    return f"{run.violation:.0e}", f"{run.error:.0e}"


def _ratio(own: Run, peer: Run) -> str:
    if not own.solved or not (peer.solved or peer.timed_out):
        return "-"
    return f"{'> ' if peer.timed_out else ''}{peer.seconds / own.seconds:.1f}"


def _section(title: str, *paragraphs: str) -> str:
    return "\n\n".join([f"## {title}", *paragraphs])
