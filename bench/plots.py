"""Performance profiles and log-log scaling plots, written to files without a display."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .model import Vector

LINES = ("-", "--", "-.", ":")
MARKERS = "osD^v"


def performance_ratios(costs: Mapping[str, Sequence[float]]) -> dict[str, Vector]:
    """Each positive cost over the least on its problem. A failure, given as inf or NaN, gets inf."""
    table = np.array(list(costs.values()), float)
    solved = np.isfinite(table)
    best = np.min(table, axis=0, where=solved, initial=np.inf)
    ratios = np.divide(table, best, out=np.full(table.shape, np.inf), where=solved)
    return dict(zip(costs, ratios, strict=True))


def performance_profile(costs: Mapping[str, Sequence[float]], path: Path, measure: str = "time") -> None:
    """Dolan and More's profile. `costs` has one list for each solver, over the same problems."""
    ratios = performance_ratios(costs)
    reach = 2 * max(np.max(own, where=np.isfinite(own), initial=1) for own in ratios.values())
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for k, (solver, own) in enumerate(ratios.items()):
        factors = np.unique([1, *own[np.isfinite(own)], reach])
        shares = 100 * np.mean(own <= factors[:, None], axis=1)
        axes.step(factors, shares, LINES[k % len(LINES)], where="post", label=solver)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(1, reach), ylim=(-2, 102), xlabel=f"within this factor of the best {measure}")
    axes.set_ylabel(f"% of {own.size} problems solved")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=130)


def speedup_chart(models: Sequence[str], costs: Mapping[str, Sequence[float]], path: Path) -> None:
    """Each other solver's time over that of the first. A failure, given as inf, is drawn at the top."""
    own, *rivals = costs
    ratios = {rival: np.divide(costs[rival], costs[own]) for rival in rivals}
    top = 2 * max((np.max(each, where=np.isfinite(each), initial=1) for each in ratios.values()), default=1)
    figure = Figure(figsize=(8, 3), layout="constrained")
    axes = figure.subplots()
    for k, (rival, each) in enumerate(ratios.items()):
        places = np.arange(len(models)) + 0.2 * (k - (len(rivals) - 1) / 2)
        axes.plot(places, np.minimum(each, top), MARKERS[k % len(MARKERS)], markersize=5, label=rival)
    axes.axhline(1, color="black", linewidth=1)
    axes.set_yscale("log")
    ticks = [tick for tick in (0.3, 1, 3, 10, 30, 100) if tick < top / 1.5]
    axes.set_yticks([*ticks, top], [*(f"{tick:g}×" for tick in ticks), "unsolved"])
    axes.minorticks_off()
    axes.set_xticks(range(len(models)), models, rotation=35, ha="right", fontsize=8)
    axes.set_ylabel(f"time over {own}'s")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=100)


def scaling_plot(
    panels: Mapping[str, Mapping[str, Sequence[tuple[float, float]]]], path: Path, measure: str
) -> None:
    """A panel for each family, and in it a line of (variables, measure) for each solver."""
    columns = min(3, len(panels))
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(1.5 + 3 * columns, 0.8 + 2.8 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, (family, lines) in zip(grid, panels.items(), strict=False):
        axes.set(title=family, xscale="log", yscale="log")
        axes.grid(alpha=0.3)
        for k, (solver, points) in enumerate(lines.items()):
            style = MARKERS[k % len(MARKERS)] + LINES[k % len(LINES)]
            axes.plot(*np.reshape(points, (-1, 2)).T, style, label=solver if axes is grid[0] else None)
    for axes in grid[len(panels) :]:
        axes.remove()
    figure.supxlabel("variables (only solved models are drawn)", fontsize="medium")
    figure.supylabel(measure, fontsize="medium")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=130)
