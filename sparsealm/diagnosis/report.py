"""A diagnosis as data, and in plain words."""

import textwrap
from dataclasses import dataclass, field

from ..support.arrays import Indices
from .curvature import SecondOrder
from .trends import Rate

Names = tuple[str, ...] | None
MOST_NAMED = 8  # In a sentence; the fields hold them all.
WIDTH = 100  # Of a printed line.

_SECOND_ORDER = {
    "holds": "Second-order sufficiency holds: the curvature is positive along every allowed direction.",
    "marginal": "Second-order sufficiency is marginal: along some direction that the constraints allow, "
    "the curvature cannot be told from zero.",
    "fails": "Second-order sufficiency fails: along some direction that the constraints allow, the "
    "curvature is negative.",
    "undecided": "Second-order sufficiency could not be decided.",
}


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """What `diagnose` found; `print` says it in words.

    `*_rows` are indices of constraints, and `*_bounds` are indices of variables.

    Attributes:
        stationary: The point is near enough to a KKT point for all the tests to apply.
        active_rows, active_bounds: Those at a limit.
        dependent_rows, dependent_bounds: Every one that takes part in a dependency.
        weak_rows, weak_bounds: Active inequalities with a zero multiplier.
        second_order: Whether sufficiency "holds", is "marginal", "fails" or is "undecided".
        near_critical: The reduced Hessian is singular at this multiplier or one nearby; None if undecided.
        unbounded_multipliers: They are large, and still growing or resting on a vanishing gradient.
        rate: "superlinear", "linear", "sublinear" or "unknown", over the last steps.
        ratio: Of successive residuals.
    """

    stationary: bool
    active_rows: Indices
    active_bounds: Indices
    dependent_rows: Indices
    dependent_bounds: Indices
    weak_rows: Indices
    weak_bounds: Indices
    second_order: SecondOrder
    near_critical: bool | None
    unbounded_multipliers: bool
    rate: Rate
    ratio: float | None
    _names: tuple[Names, Names] = field(repr=False)
    _stationarity_kind: str | None = field(repr=False)

    @property
    def independent(self) -> bool:
        """Whether the gradients of the active rows and bounds are linearly independent."""
        return self.dependent_rows.size + self.dependent_bounds.size == 0

    @property
    def strictly_complementary(self) -> bool | None:
        """Whether no active inequality has a zero multiplier; None if the point is not stationary."""
        return self.weak_rows.size + self.weak_bounds.size == 0 if self.stationary else None

    def __str__(self) -> str:
        at_solution = [self._complementarity(), self._second_order()]
        elsewhere = ["The point is not stationary, so complementarity and curvature are not examined."]
        findings = [
            self._dependence(),
            *(at_solution if self.stationary else elsewhere),
            self._pairs(),
            self._multipliers(),
            self._rate(),
        ]
        return "\n".join(
            textwrap.fill(finding, WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
            for finding in findings
            if finding
        )

    def _dependence(self) -> str:
        counts = (
            f"Active: {_count(self.active_rows.size, 'row')}, {_count(self.active_bounds.size, 'bound')}."
        )
        if self.active_rows.size + self.active_bounds.size == 0:
            return "No row or bound is active."
        if self.independent:
            return f"{counts} Their gradients are independent."
        return (
            f"{counts} The gradients of {self._list(self.dependent_rows, self.dependent_bounds)} are "
            "dependent or vanish, so their multipliers are not determined. Look for a repeated or implied "
            "row, a square set to zero, or a complementarity product."
        )

    def _complementarity(self) -> str:
        if self.strictly_complementary:
            return "Strict complementarity holds."
        return (
            "Strict complementarity fails: slack and multiplier are both zero, to the accuracy of the "
            f"solve, for {self._list(self.weak_rows, self.weak_bounds)}."
        )

    def _second_order(self) -> str:
        verdict = _SECOND_ORDER[self.second_order]
        if self.second_order == "fails" and self.independent:
            return f"{verdict} The point is not a minimum; start again from a nearby point."
        if self.second_order == "fails":
            return f"{verdict} With dependent rows the point may still be a minimum."
        if self.second_order == "marginal" and self.independent:
            return f"{verdict} The minimum may be flat or not isolated."
        return verdict

    def _pairs(self) -> str:
        if self._stationarity_kind in (None, "strong"):
            return ""
        return (
            "This is true only while pairs with both sides at zero are held so: the point is "
            f"{self._stationarity_kind}-stationary, and releasing a side may lower the objective."
        )

    def _multipliers(self) -> str:
        if self.unbounded_multipliers:
            cause = "none may exist at the solution" if self.stationary else "the rows may be infeasible"
            return f"The multipliers are growing without bound: {cause}. Do not read them as prices."
        if self.near_critical:
            return (
                "The multiplier is near critical: the reduced Hessian is almost singular. Newton's method "
                "is slow here, and the error in x may be the square root of the residual, or more."
            )
        if self.near_critical is None or self.active_rows.size == 0:
            return ""
        return "The multiplier is not near critical."

    def _rate(self) -> str:
        if self.ratio is None:
            return "There were too few steps to observe a rate."
        if self.rate == "superlinear":
            return f"Convergence was superlinear: a final step multiplied the residual by {self.ratio:.1e}."
        if self.rate == "sublinear":
            return "The residual had all but stopped falling."
        return (
            f"Convergence was linear: the last steps each multiplied the residual by about {self.ratio:.2g}."
        )

    def _list(self, rows: Indices, variables: Indices) -> str:
        parts = []
        kinds = (("row", "rows"), ("the bound on variable", "the bounds on variables"))
        for indices, names, kind in zip((rows, variables), self._names, kinds, strict=True):
            if indices.size:
                shown = ", ".join(repr(names[i]) if names else str(i) for i in indices[:MOST_NAMED])
                more = f" and {indices.size - MOST_NAMED} more" if indices.size > MOST_NAMED else ""
                parts.append(f"{kind[indices.size > 1]} {shown}{more}")
        return " and ".join(parts)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
