"""The cost of the derivatives of a solution, beside a cold solve and beside CasADi's own through IPOPT."""

import argparse
import math
import sys
from collections.abc import Callable
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

import sparsealm

from . import report
from .checkouts import ROOT
from .families import mesh
from .model import Triplets, Vector

PAGE = ROOT / "docs" / "sensitivity.md"
STEP = 0.05
# Four amplitudes of the reference, the damping, the price of effort, the first state, and the two limits.
PARAMETERS = np.array([1, 0.5, 0.1, 0.05, 1, 0.1, 0.1, 0.2, 0.8, 0.75])
DIRECTION, NUDGE = np.cos(np.arange(10)), 3e-7  # So short a step leaves the active set as it is.


class Oscillator:
    """The family `control` with ten parameters, which enter its objective, its rows and its bounds."""

    def __init__(self, n: int) -> None:
        self.nodes = nodes = n // 3
        self.waves = np.sin(np.outer(STEP * np.arange(nodes), [0.7, 0.3 * np.sqrt(2), 0.11, 1.3]))
        self.places, self.rows = np.arange(3 * nodes).reshape(3, -1), np.arange(2 * nodes - 2).reshape(2, -1)
        self.triplets = Triplets(self.jacobian_blocks(np.zeros(3 * nodes), 1), (2 * nodes - 2, 3 * nodes))

    def terms(self, x: Any, p: Any, reference: Any) -> tuple[Any, list[Any]]:
        """Those of the objective and the rows, for arrays and for symbols."""
        s, v, u = (x[k * self.nodes : (k + 1) * self.nodes] for k in range(3))
        moves = (s, v), (v, p[4] * (1 - s**2) * v - s + u)
        rows = [state[1:] - state[:-1] - STEP / 2 * (rate[1:] + rate[:-1]) for state, rate in moves]
        return ((s - reference) ** 2 + p[5] * u**2) / 2, rows

    def limits(self, p: Vector) -> Vector:
        limits = np.repeat([[-np.inf, -p[8], -p[9]], [np.inf, p[8], p[9]]], self.nodes, axis=1)
        limits[:, self.places[:2, 0]] = p[6:8]
        return limits

    def jacobian_blocks(self, x: Vector, damping: float) -> list[Any]:
        (s, v, _), (at_s, at_v, at_u), (moves, accelerates) = x.reshape(3, -1), self.places, self.rows
        by_s, by_v = STEP * (damping * s * v + 0.5), STEP / 2 * damping * (s**2 - 1)
        return [
            block
            for end, sign in ((slice(None, -1), -1), (slice(1, None), 1))
            for block in (
                (moves, at_s[end], sign),
                (moves, at_v[end], -STEP / 2),
                (accelerates, at_s[end], by_s[end]),
                (accelerates, at_v[end], by_v[end] + sign),
                (accelerates, at_u[end], -STEP / 2),
            )
        ]

    def problem(self, p: Vector) -> sparsealm.Problem:
        nodes, reference = self.nodes, self.waves @ p[:4]

        def hessian(x: Vector, y: Vector) -> Any:
            (s, v, _), pull = x.reshape(3, -1), STEP * p[4] * np.convolve(y[nodes - 1 :], [1, 1])
            (at_s, at_v, at_u), values = self.places, np.r_[1 + pull * v, pull * s, np.full(nodes, p[5])]
            return sp.coo_array((values, (np.r_[at_s, at_v, at_u], np.r_[at_s, at_s, at_u])))

        return sparsealm.Problem(
            lambda x: (np.sum((x[:nodes] - reference) ** 2) + p[5] * np.sum(x[-nodes:] ** 2)) / 2,
            np.zeros(3 * nodes),
            gradient=lambda x: np.concatenate([x[:nodes] - reference, np.zeros(nodes), p[5] * x[-nodes:]]),
            bounds=self.limits(p),
            constraints=lambda x: np.concatenate(self.terms(x, p, reference)[1]),
            jacobian=lambda x: self.triplets.matrix(self.jacobian_blocks(x, p[4])),
            constraint_bounds=(np.zeros(2 * nodes - 2),) * 2,
            hessian=hessian,
        )

    def through_ipopt(self, p: Vector) -> Callable[[], Vector]:
        """Solves, and returns the call that differentiates that solution. Only that call is to be timed."""
        x, symbols, identity = ca.MX.sym("x", 3 * self.nodes), ca.MX.sym("p", p.size), np.eye(p.size)
        squares, rows = self.terms(x, symbols, ca.DM(self.waves) @ symbols[:4])
        nlp = {"x": x, "p": symbols, "f": ca.sum1(squares), "g": ca.vertcat(*rows)}
        # Its derivative takes a bound for active where the multiplier exceeds `min_lam`.
        options = {
            "print_time": False,
            "min_lam": 1e-6,
            "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10},
        }
        solver, (lower, upper) = ca.nlpsol("solver", "ipopt", nlp, options), self.limits(p)
        given = {"p": p, "lbx": lower, "ubx": upper, "lbg": 0, "ubg": 0}
        given |= {f"out_{name}": value for name, value in solver(**given).items()}
        seeds = np.nan_to_num([self.limits(each) for each in identity], posinf=0, neginf=0).transpose(1, 2, 0)
        given |= {"fwd_p": identity, "fwd_lbx": ca.DM(seeds[0]), "fwd_ubx": ca.DM(seeds[1])}
        forward = solver.forward(p.size)
        given = {name: ca.DM(value) for name, value in given.items()}
        return lambda: forward(**given)["fwd_x"]


class Flow:
    """The family `mesh` with ten parameters: four tilt the objective, four are sources, two are limits."""

    def __init__(self, n: int) -> None:
        self.model = model = mesh(n)
        self.waves = 0.01 * np.sin(np.outer(np.linspace(0, np.pi, model.m), np.arange(1, 5)))

    def problem(self, p: Vector) -> sparsealm.Problem:
        model, change = self.model, p - PARAMETERS
        tilt, source = np.r_[self.waves @ change[:4], np.zeros(model.m)], self.waves @ change[4:8] / model.m
        return sparsealm.Problem(
            lambda x: model.objective(x) + np.sum(tilt * x),
            model.x0,
            gradient=lambda x: model.gradient(x) + tilt,
            bounds=(model.lb, model.ub + np.repeat(change[8:], model.m)),
            constraints=model.constraints,
            jacobian=model.jacobian,
            constraint_bounds=(source, source),
            hessian=model.hessian,
        )


def least_time(call: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):
        start = perf_counter()
        answer = call()
        times.append(perf_counter() - start)
    return min(times), answer


def row(model: Oscillator | Flow, repeats: int) -> list[Any]:
    problem = model.problem(PARAMETERS)
    cold, result = least_time(lambda: sparsealm.solve(model.problem(PARAMETERS)), repeats)
    setup, found = least_time(lambda: sparsealm.sensitivity(problem, result), repeats)
    columns, derivative = least_time(lambda: found.derivative(model.problem, PARAMETERS), repeats)
    reverse, _ = least_time(lambda: found.reverse(found.x), repeats)
    peer, peer_error, expected = math.nan, math.nan, by_solves(model.problem, result)
    if isinstance(model, Oscillator):  # CasADi's sparse QR fills in on a mesh.
        peer, theirs = least_time(model.through_ipopt(PARAMETERS), repeats)
        peer_error = error(theirs.full(), expected)
    seconds = [f"{each:.3g}" for each in (cold, setup, columns, reverse, peer)]
    ratios = f"{(setup + columns) / cold:.2f}", f"{peer / (setup + columns):.1f}"
    errors = f"{error(derivative.x, expected):.0e}", f"{peer_error:.0e}"
    return [type(model).__name__, problem.n, *seconds, *ratios, *errors]


def by_solves(family: Callable[[Vector], sparsealm.Problem], result: sparsealm.Result) -> Vector:
    """The derivative along DIRECTION, by differences of two solves that are polished on their active sets."""
    sides = (family(PARAMETERS + sign * NUDGE * DIRECTION) for sign in (-1, 1))
    below, above = (sparsealm.sensitivity(side, sparsealm.solve(side, warm_start=result)).x for side in sides)
    return (above - below) / (2 * NUDGE)


def error(derivative: Vector, expected: Vector) -> float:
    return np.abs(derivative @ DIRECTION - expected).max() / np.abs(expected).max()


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser("python -m bench.sensitivity", description=__doc__)
    parser.add_argument("--sizes", nargs="+", type=int, default=[1000, 100_000], help="in variables")
    parser.add_argument("--repeats", type=int, default=3, help="the least time counts")
    parser.add_argument("--update-docs", action="store_true", help=f"put the table into docs/{PAGE.name}")
    given = parser.parse_args(arguments)
    header = ["Model", "Variables", "Cold solve", "`sensitivity`", "`derivative`", "`reverse`", "CasADi"]
    header += ["Share of a solve", "Speed-up", "Error", "CasADi's error"]
    rows = [row(kind(n), given.repeats) for kind in (Oscillator, Flow) for n in given.sizes]
    print(text := f"{report.table(header, rows)}\n\n{report.environment()}")
    if given.update_docs:
        report.refill(PAGE, {"sensitivity": text})


if __name__ == "__main__":
    main(sys.argv[1:])
