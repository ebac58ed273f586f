"""The parts of docs/performance.md. Each returns Markdown, by the names of the markers that it fills."""

import math
import sys
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise, product
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

from . import comparison, families, plots
from .comparison import Results, by_group, contenders, speedups, spread, tally, two_digits
from .families import power
from .report import table
from .targets import collect
from .task import Run, Task

Blocks = dict[str, str]

_PRODUCTS: dict[str, Any] = {"derivatives": "products"}
METHODS = {
    "The defaults": _PRODUCTS,
    "`inner=truncated-newton accelerator=stabilized`": _PRODUCTS
    | {"options": {"inner": "truncated-newton", "accelerator": "stabilized"}},
    "`inner=truncated-newton accelerator=none linear_solver=none`": _PRODUCTS
    | {"options": {"inner": "truncated-newton", "accelerator": "none", "linear_solver": "none"}},
}


@dataclass(frozen=True)
class Plan:
    sets: dict[str, tuple[str, ...]] = field(default_factory=families.SETS.copy)
    warm: tuple[str, ...] = (
        *(f"{family}:10000" for family in ("control", "mesh", "degenerate", "hidden_polytope", "gonzaga")),
        "power_flow:case1354_pegase",
        *families.SETS["fields"],
    )
    growth: tuple[int, ...] = (10**4, 10**5, 10**6)
    networks: int = 30
    buses: int = 10_000
    timed_files: int = 60  # Of a folder, at most.
    counted_files: int = sys.maxsize
    control_steps: int = 30
    horizons: tuple[int, ...] = (20, 100)
    repeats: int = 5
    seconds: float | None = None  # Replaces each part's own limit on a solve.


QUICK = Plan(
    sets={
        "structured": ("control:1000", "power_flow:case14_ieee"),
        "fields": ("gas:100",),
        "operators": ("membrane:100",),
    },
    warm=("control:1000",),
    growth=(100, 1000),
    networks=3,
    buses=30,
    timed_files=3,
    counted_files=3,
    control_steps=3,
    horizons=(5,),
    repeats=1,
    seconds=2,
)


@dataclass
class Bench:
    """What every part is given. It keeps the runs."""

    plan: Plan
    out: Path
    peers: tuple[str, ...]
    folders: Sequence[Path]
    every: int
    jobs: int
    runs: list[Run] = field(default_factory=list)

    def limit(self, seconds: float) -> float:
        return self.plan.seconds or seconds

    def models(self, *sets: str, **common: Any) -> list[Task]:
        return [
            Task(name, group, repeats=self.plan.repeats, **common)
            for group in sets
            for name in self.plan.sets[group]
        ]

    def sample(self, most: int, **common: Any) -> list[Task]:
        """At most so many files of each folder, evenly spaced by name."""
        found = [collect([folder], self.every, **common) for folder in self.folders]
        return [task for tasks in found for task in tasks[:: math.ceil(len(tasks) / most)]]

    def compete(self, label: str, tasks: Sequence[Task], changes: dict[str, Any], jobs: int = 1) -> Results:
        results = comparison.compete(tasks, changes, jobs, label)
        self.runs += [run for runs in results.values() for run in runs]
        return results

    def alone(self, label: str, tasks: Sequence[Task], jobs: int = 1) -> list[Run]:
        return self.compete(label, tasks, contenders("sparsealm"), jobs)["sparsealm"]


def compare(bench: Bench) -> Blocks:
    """Time and memory on the families, beside the peers."""
    limit = bench.limit(10)
    tasks = bench.models("structured", "fields", seconds=limit)
    results = bench.compete("compare", tasks, contenders("sparsealm", *bench.peers))
    costs = {
        title: [run.seconds if run.solved else math.inf for run in runs] for title, runs in results.items()
    }
    plots.performance_profile(costs, bench.out / "profile.png")
    plots.speedup_chart(
        [task.name.replace("power_flow:", "") for task in tasks], costs, bench.out / "speed.png"
    )
    groups = by_group(results)
    sentences = [
        "on the {} `{}` models, {} in the geometric mean (median {}, worst {}){}".format(
            len(own["sparsealm"]), group, *spread(speedups(own)), _unsolved(own["sparsealm"])
        )
        for group, own in groups.items()
    ]
    return {
        "compare": _paragraphs(
            _speed_table(groups),
            f"Seconds (steps), with a limit of {limit:g} s:",
            comparison.problem_table(results),
        ),
        "compare-headline": _paragraphs(
            f"Its speed-up over {_fastest_of(results)} is, {'; '.join(sentences)}."
        ),
    }


def operators(bench: Bench) -> Blocks:
    """Time and calls where the Hessian is dense, beside limited-memory IPOPT and L-BFGS-B."""
    own = {f"From {kind}": {"derivatives": kind} for kind in ("products", "gradients")}
    peers = contenders(*({"ipopt"} & set(bench.peers)), "l-bfgs-b")
    results = bench.compete("operators", bench.models("operators", seconds=bench.limit(20)), own | peers)

    def calls(run: Run) -> int:
        return run.gradients + run.products

    def cell(run: Run) -> str:
        return f"{run.seconds:.3g} ({calls(run)})" if run.solved else run.verdict

    rows = [[f"`{runs[0].task.name}`", *map(cell, runs)] for runs in zip(*results.values(), strict=True)]
    fewest = [
        min((calls(run) for run in runs if run.solved), default=0)
        for runs in zip(*(results[title] for title in peers), strict=True)
    ]
    gains, shares = ["Speed-up over the faster peer"], ["Share of the fewer calls"]
    for title in own:
        gains.append(spread(speedups({name: results[name] for name in (title, *peers)}))[0])
        shares.append(spread([calls(r) / k for r, k in zip(results[title], fewest, strict=True) if k])[0])
    totals = [row + [""] * len(peers) for row in (gains, shares)]
    return {"operators": table(["Seconds (gradients and products)", *results], rows + totals)}


def repeated(bench: Bench) -> Blocks:
    """Warm solves in closed-loop predictive control, beside CasADi's solvers."""
    from . import predictive

    plan, rows, ratios = bench.plan, [], defaultdict(list)
    for (name, plant), horizon in product(predictive.PLANTS.items(), plan.horizons):
        loops = predictive.race(plant, horizon, plan.control_steps, min(3, plan.repeats), bench.limit(3))
        rows.append([f"`{name}`", horizon])
        for title, loop in loops.items():
            if loop.failures:
                rows[-1].append(f"{loop.failures} of {plan.control_steps} unsolved")
                continue
            rows[-1].append(" / ".join(two_digits(1000 * pick(loop.seconds)) for pick in (median, max)))
            if not loops["sparsealm"].failures:
                ratios[title].append(median(loop.seconds) / median(loops["sparsealm"].seconds))
    sentences = [
        "over {}, {} in the geometric mean (median {}, worst {})".format(title, *spread(ratios[title]))
        for title in list(loops)[1:]
        if ratios[title]
    ]
    controllers = f"{len(ratios['sparsealm'])} of {len(rows)} controllers"
    return {
        "repeated": _paragraphs(
            f"Milliseconds for the median / the slowest of {plan.control_steps} warm steps:",
            table(["Plant", "Stages", *loops], rows),
        ),
        "repeated-headline": _paragraphs(
            f"In predictive control it solves every warm step of {controllers}. Its speed-up in the "
            f"median step is, {'; '.join(sentences) or 'for want of a solved loop, unknown'}."
        ),
    }


def files(bench: Bench) -> Blocks:
    """Time on a sample of each folder, beside the peers."""
    limit, most = bench.limit(2), bench.plan.timed_files
    if not (tasks := bench.sample(most, seconds=limit, repeats=min(3, bench.plan.repeats))):
        return _needs_folders("files")
    groups = by_group(
        results := bench.compete("files", tasks, contenders("sparsealm", *bench.peers), bench.jobs)
    )
    medians = [f"{spread(speedups(own))[1]} on `{group}`" for group, own in groups.items()]
    return {
        "files": _paragraphs(
            f"At most {most} files of a folder, evenly spaced by name, with a limit of {limit:g} s and "
            f"{bench.jobs} at a time:",
            _speed_table(groups),
        ),
        "files-headline": _paragraphs(
            f"On public test files, most of them small, its median speed-up over {_fastest_of(results)} is "
            f"{_listed(medians)}. Below 1 it is slower."
        ),
    }


def growth(bench: Bench) -> Blocks:
    """Time and memory with each tenfold in size, up to a million variables."""
    rows, panels, largest = [], {}, []
    for family, kind in (("control", "A banded model"), ("mesh", "a mesh")):
        tasks = [
            Task(f"{family}:{n}", seconds=bench.limit(120), repeats=bench.plan.repeats)
            for n in bench.plan.growth
        ]
        panels[family] = runs = bench.alone("growth", tasks)
        for smaller, run in pairwise([Run(tasks[0], "none"), *runs]):
            time = run.seconds / smaller.seconds if run.solved and smaller.solved else math.nan
            added, before = (each.megabytes - each.idle_megabytes for each in (run, smaller))
            memory = f"{run.megabytes:.0f}", f"{added / (before or math.nan):.1f}"
            rows.append([f"`{run.task.name}`", run.steps, comparison.seconds(run), f"{time:.1f}", *memory])
        cost = (
            f"takes {two_digits(run.seconds)} s and {run.megabytes / 1000:.1f} GB"
            if run.solved
            else "is unsolved"
        )
        largest.append(f"{kind} of {bench.plan.growth[-1]:,} variables {cost}")
    for measure in ("seconds", "megabytes"):
        lines = {
            family: {"sparsealm": [(run.variables, getattr(run, measure)) for run in runs if run.solved]}
            for family, runs in panels.items()
        }
        plots.scaling_plot(lines, bench.out / f"growth-{measure}.png", measure)
    return {
        "growth": table(
            ["Model", "Steps", "Seconds", "Growth", "Peak MB", "Growth of the added memory"], rows
        ),
        "growth-headline": _paragraphs("; ".join(largest) + "."),
    }


def overhead(bench: Bench) -> Blocks:
    """Where sparsealm's time goes on large models."""
    phases, rows = ("functions", "analysis", "factorization", "solve"), []
    for run in bench.alone("overhead", bench.models("structured", seconds=bench.limit(10))):
        shares = [run.phases.get(phase, math.nan) / run.phases.get("total", math.nan) for phase in phases]
        rows.append([f"`{run.task.name}`", *(f"{share:.0%}" for share in (*shares, 1 - sum(shares)))])
    return {
        "overhead": table(["Model", "Functions", "Analysis", "Factorization", "Solves", "The rest"], rows)
    }


def warm(bench: Bench) -> Blocks:
    """Factorizations from warm and cold starts, after a change of the data."""
    tasks = [Task(name, seconds=bench.limit(20), timed=False) for name in bench.plan.warm]
    starts = {start: {"start": start} for start in ("changed", "result", "multipliers", "solution")}

    def count(run: Run, cold: Run) -> str:
        share = (
            f" ({run.factorizations / cold.factorizations:.2f})" if cold.solved and run is not cold else ""
        )
        return f"{run.factorizations}{share}" if run.solved else run.verdict

    rows = [
        [
            f"`{cold.task.name}`",
            *(count(run, cold) for run in (cold, *hot)),
            again.steps if again.solved else again.verdict,
        ]
        for cold, *hot, again in zip(*bench.compete("warm", tasks, starts, bench.jobs).values(), strict=True)
    ]
    return {
        "warm": table(
            ["Model", "Cold", "From a `Result`", "From `x0` and `y0`", "Steps if nothing changed"], rows
        )
    }


def robustness(bench: Bench) -> Blocks:
    """How many files of each folder each solver solves."""
    limit = bench.limit(5)
    if not (tasks := bench.sample(bench.plan.counted_files, seconds=limit, timed=False)):
        return _needs_folders("robustness")
    results = bench.compete("robustness", tasks, contenders("sparsealm", *bench.peers), bench.jobs)
    solved = {title: sum(run.solved for run in runs) for title, runs in results.items()}
    others = "".join(f"; {title} solves {count}" for title, count in list(solved.items())[1:])
    false = sum(run.false_success for run in results["sparsealm"])
    return {
        "robustness": _count_table(results, "Solver", bench.every),
        "robustness-headline": _paragraphs(
            f"It solves {solved['sparsealm']} of {len(tasks)} public test problems in "
            f"{limit:g} s each, and falsely claims {false or 'none'}{others}."
        ),
    }


def published(bench: Bench) -> Blocks:
    """The same count for the published method and the defaults, from Hessian-vector products."""
    tasks = bench.models("fields", seconds=bench.limit(20), timed=False)
    tasks += bench.sample(bench.plan.counted_files, seconds=bench.limit(5), timed=False)
    results = bench.compete("published", tasks, METHODS, bench.jobs)
    return {"published": _count_table(results, "Options", bench.every)}


def pglib(bench: Bench) -> Blocks:
    """A fixed spread of PGLib's networks against their published objectives."""
    baseline, limit = power.baseline(), bench.limit(90)
    cases = power.spread(bench.plan.networks, bench.plan.buses)
    tasks = [
        Task(f"power_flow:{case}", minimum=baseline[case][1], seconds=limit, timed=False) for case in cases
    ]
    runs = dict(zip(cases, bench.alone("pglib", tasks, bench.jobs), strict=True))
    missed = [f"`{case}`" for case, run in runs.items() if not (run.solved and run.at_minimum)]
    steps = sorted(run.steps for run in runs.values() if run.solved) or [0]
    return {
        "pglib": _paragraphs(
            f"Of {len(cases)} cases of up to {bench.plan.buses:,} buses, {len(cases) - len(missed)} are "
            f"solved at the published minimum within {limit:g} s of CPU time. The median solve takes "
            f"{steps[len(steps) // 2]} steps and the longest {steps[-1]}."
            + (f" Missed: {_listed(missed)}." if missed else "")
        )
    }


def _speed_table(groups: dict[str, Results]) -> str:
    rows = []
    for group, results in groups.items():
        own, ipopt = results["sparsealm"], results.get("IPOPT")
        shares = [
            comparison.shares(own, ipopt, measure) if ipopt else []
            for measure in (lambda run: run.values, lambda run: run.hessians, lambda run: run.megabytes)
        ]
        solved = f"{sum(run.solved for run in own)} of {len(own)}"
        outside = spread(speedups(comparison.without_functions(results)))[1]
        means = [f"{geometric_mean(each):.2f}" if each else "-" for each in shares]
        rows.append([f"`{group}`", solved, *spread(speedups(results)), outside, *means])
    header = ["Set", "Solved", "Speed-up: geometric mean", "Median", "Worst", "Median outside the functions"]
    return table([*header, "Share of IPOPT's values", "Hessians", "Memory"], rows)


def _count_table(results: Results, kind: str, every: int) -> str:
    groups = by_group(results)
    header = [kind]
    for group, own in groups.items():
        runs = next(iter(own.values()))
        header.append(f"`{group}`: {len(runs)}, in {runs[0].task.seconds:g} s")
    sample = f", on one file in {every}" if every > 1 else ""
    return _paragraphs(
        f"Solved / at the published minimum / false successes{sample}:",
        table(header, [[title, *(tally(own[title]) for own in groups.values())] for title in results]),
    )


def _needs_folders(part: str) -> Blocks:
    print(f"{part} is skipped: it needs --nl FOLDER.", file=sys.stderr)
    return {}


def _unsolved(runs: Sequence[Run]) -> str:
    count = sum(not run.solved for run in runs)
    return f", with {count} unsolved" if count else ""


def _fastest_of(results: Results) -> str:
    peers = list(results)[1:]
    return f"the fastest of {_listed(peers)}" if len(peers) > 1 else "".join(peers) or "no peer"


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _paragraphs(*parts: str) -> str:
    return "\n\n".join(
        part if part.startswith("|") else textwrap.fill(part, 115, break_on_hyphens=False) for part in parts
    )
