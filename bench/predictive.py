"""Closed-loop predictive control: a solver steers a disturbed plant, from its last plan moved on a stage.

`python -m bench.predictive` prints the time to build a solver and reach its first solution, beside IPOPT's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from statistics import geometric_mean
from time import perf_counter
from types import SimpleNamespace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from . import check
from .model import Vector

_PUSHES = "bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push"
_QUIET_QP = {"print_iter": False, "print_header": False, "print_info": False, "error_on_fail": False}
# The interior-point peers start with a low barrier and stay where they are put, as a warm start needs.
PEERS: dict[str, tuple[str, dict[str, Any]]] = {
    "IPOPT": (
        "ipopt",
        {
            "ipopt": {"print_level": 0, "sb": "yes", "warm_start_init_point": "yes", "mu_init": 1e-6}
            | {f"warm_start_{push}": 1e-8 for push in _PUSHES}
        },
    ),
    "Fatrop": (
        "fatrop",
        {"structure_detection": "auto", "fatrop": {"print_level": 0, "mu_init": 1e-6, "bound_push": 1e-8}},
    ),
    "sqpmethod": (
        "sqpmethod",
        {"qpsol": "qrqp", "qpsol_options": _QUIET_QP, "tol_pr": 1e-8, "tol_du": 1e-8}
        | dict.fromkeys(("print_header", "print_iteration", "print_status"), False),
    ),
}


@dataclass(frozen=True)
class Plant:
    """The lists have an entry for each state, and then one for each control."""

    rate: Callable[..., list[Any]]
    period: float
    first: list[float]  # With the controls of the first guess.
    goal: list[float]
    weights: list[float]
    low: list[float]
    high: list[float]
    noise: list[float]  # Of the states alone.


def _tanks(h1: Any, h2: Any, h3: Any, h4: Any, pump1: Any, pump2: Any) -> list[Any]:
    """Two tanks drain into two others, and each pump feeds a lower tank and the upper one across."""
    out1, out2, out3, out4 = (0.1 * ca.sqrt(level + 0.1) for level in (h1, h2, h3, h4))
    return [out3 - out1 + 0.04 * pump1, out4 - out2 + 0.04 * pump2, 0.06 * pump2 - out3, 0.06 * pump1 - out4]


def _car(offset: Any, heading: Any, speed: Any, wheel: Any, throttle: Any, turn: Any) -> list[Any]:
    """A kinematic bicycle changes lane on a bend."""
    bend = 0.01 * speed * ca.cos(heading) / (1 - 0.01 * offset)
    return [speed * ca.sin(heading), speed * ca.tan(wheel) / 2.7 - bend, throttle - 0.002 * speed**2, turn]


def _crane(place: Any, speed: Any, rope: Any, angle: Any, swing: Any, push: Any, winch: Any) -> list[Any]:
    """A trolley carries a swinging load, and hoists it on the way."""
    return [
        speed,
        push,
        winch,
        swing,
        -(9.81 * ca.sin(angle) + push * ca.cos(angle) + 2 * winch * swing) / rope,
    ]


_FREE = np.inf
PLANTS = {
    "tanks": Plant(
        _tanks,
        period=3,
        first=[4, 14, 2, 8, 3, 3],
        goal=[12, 12, 4.3, 4.3, 3.5, 3.5],
        weights=[1, 1, 0.01, 0.01, 0.1, 0.1],
        low=[0.5, 0.5, 0.5, 0.5, 0, 0],
        high=[20, 20, 10, 10, 6, 6],
        noise=[0.02] * 4,
    ),
    "car": Plant(
        _car,
        period=0.1,
        first=[-3.5, 0, 10, 0, 0, 0],
        goal=[0, 0, 15, 0.027, 0.45, 0],
        weights=[1, 5, 0.5, 1, 0.2, 5],
        low=[-5, -_FREE, 0, -0.3, -4, -0.15],
        high=[1.5, _FREE, 20, 0.3, 2, 0.15],
        noise=[0.01, 0.001, 0.02, 0.0005],
    ),
    "crane": Plant(
        _crane,
        period=0.2,
        first=[-6, 0, 5, 0.1, 0, 0, 0],
        goal=[0, 0, 2, 0, 0, 0, 0],
        weights=[1, 0.2, 1, 20, 5, 0.5, 0.5],
        low=[-_FREE, -1.5, 1, -_FREE, -_FREE, -1, -0.6],
        high=[_FREE, 1.5, 8, _FREE, _FREE, 1, 0.6],
        noise=[0.005, 0.005, 0.002, 0.002, 0.002],
    ),
}


class Loop(NamedTuple):
    """The steps after the first, which is cold. Those that there was no time for are failures."""

    seconds: Vector
    failures: int


class Controller:
    """Multiple shooting with a Runge-Kutta step a stage, in the order that Fatrop needs."""

    def __init__(self, plant: Plant, horizon: int, kind: Any = ca.SX) -> None:
        self.plant, self.states, self.width = plant, len(plant.noise), len(plant.first)
        states, width = self.states, self.width
        stage = ca.SX.sym("stage", width)
        slopes = [ca.SX.zeros(states)]
        for share in (0, 0.5, 0.5, 1):
            trial = ca.vertcat(stage[:states] + share * plant.period * slopes[-1], stage[states:])
            slopes.append(ca.vertcat(*plant.rate(*ca.vertsplit(trial))))
        moved = stage[:states] + plant.period / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
        self.advance = ca.Function("advance", [stage], [moved])

        size = horizon * width + states
        x, measured = kind.sym("x", size), kind.sym("measured", states)
        self.guess, goal, weights, self.lb, self.ub = (
            np.resize(np.array(each, float), size)
            for each in (plant.first, plant.goal, plant.weights, plant.low, plant.high)
        )
        self.lb[:states], self.ub[:states] = -np.inf, np.inf  # A disturbance may carry the state across.
        gaps = [x[k : k + states] - self.advance(x[k - width : k]) for k in range(width, size, width)]
        f, g = ca.dot(ca.DM(weights), (x - goal) ** 2), ca.vertcat(gaps[0], x[:states] - measured, *gaps[1:])
        self.nlp = {"x": x, "p": measured, "f": f, "g": g}

    @cached_property
    def _parts(self) -> Any:
        """Built late, or CasADi would hand these derivatives to a solver free of charge."""
        x, measured, f, g = (self.nlp[key] for key in "xpfg")
        return ca.Function("parts", [x, measured], [ca.gradient(f, x), g, ca.jacobian(g, x)])

    def solver(self, title: str) -> Any:
        if title == "sparsealm":
            import sparsealm

            return sparsealm.nlpsol("controller", self.nlp)
        plugin, options = PEERS[title]
        common = {"print_time": False, "equality": [True] * self.nlp["g"].numel()}
        return ca.nlpsol("controller", plugin, self.nlp, common | options)

    def steer(self, solver: Any, steps: int, patience: float) -> Loop:
        """Gives up once its solves have taken `patience` seconds."""
        rng, state = np.random.default_rng(0), self.guess[: self.states]
        limits = {"lbx": ca.DM(self.lb), "ubx": ca.DM(self.ub), "lbg": 0, "ubg": 0}
        start, seconds, solved = {"x0": self.guess}, [], []
        while len(seconds) <= steps and sum(seconds) < patience:
            arguments = limits | {name: ca.DM(value) for name, value in (start | {"p": state}).items()}
            started = perf_counter()
            found = solver(**arguments)
            seconds.append(perf_counter() - started)
            x, y, z = (found[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
            solved.append(self.is_solution(x, y, state))
            if not np.isfinite(x).all():
                break
            start = {"x0": self._shifted(x), "lam_x0": self._shifted(z), "lam_g0": self._shifted_rows(y)}
            state = self.advance(np.append(state, x[self.states : self.width])).full().ravel()
            state += rng.normal(0, self.plant.noise)
        return Loop(np.array(seconds[1:]), steps - sum(solved[1:]))

    def is_solution(self, x: Vector, y: Vector, state: Vector) -> bool:
        gradient, rows, jacobian = self._parts(x, state)
        model: Any = SimpleNamespace(
            gradient=lambda _: gradient.full().ravel(),
            constraints=lambda _: rows.full().ravel(),
            jacobian=lambda _: jacobian.sparse(),
            lb=self.lb,
            ub=self.ub,
            cl=np.zeros(y.size),
            cu=np.zeros(y.size),
        )
        return all(error <= check.TOLERANCE for error in check.errors(model, x, y))

    def _shifted(self, plan: Vector) -> Vector:
        return np.append(plan[self.width :], plan[-self.width :])

    def _shifted_rows(self, y: Vector) -> Vector:
        """The second block of rows fixes the first state; the others lead to the later states, in turn."""
        first, _, *later = y.reshape(-1, self.states)
        return np.concatenate([later[0], first, *later[1:], later[-1]])


def race(plant: Plant, horizon: int, steps: int, repeats: int, patience: float) -> dict[str, Loop]:
    """Each solver's loop. A step's time is its median over the repeats, so that a hiccup does not count."""
    controller, loops = Controller(plant, horizon), {}
    for title in ("sparsealm", *(title for title, (plugin, _) in PEERS.items() if ca.has_nlpsol(plugin))):
        solver = controller.solver(title)
        runs = [controller.steer(solver, steps, patience)]
        if not runs[0].failures and repeats * runs[0].seconds.sum() < patience:
            runs += [controller.steer(solver, steps, np.inf) for _ in range(repeats - 1)]
        loops[title] = Loop(
            np.median([run.seconds for run in runs], axis=0), max(run.failures for run in runs)
        )
    return loops


def first_solution(plant: Plant, horizon: int, kind: Any, title: str) -> float:
    """The seconds to build a solver and solve once, or NaN for a failure. The model is a fresh one."""
    controller = Controller(plant, horizon, kind)
    state = controller.guess[: controller.states]
    started = perf_counter()
    found = controller.solver(title)(
        x0=controller.guess, p=state, lbx=controller.lb, ubx=controller.ub, lbg=0, ubg=0
    )
    seconds = perf_counter() - started
    x, y = (found[name].full().ravel() for name in ("x", "lam_g"))
    return seconds if controller.is_solution(x, y, state) else np.nan


def main(horizons: tuple[int, ...] = (20, 100)) -> None:
    titles, shares = ("sparsealm", "IPOPT"), []
    for title in titles:  # Loads each solver.
        first_solution(PLANTS["car"], 2, ca.SX, title)
    for (name, plant), horizon, kind in product(PLANTS.items(), horizons, (ca.SX, ca.MX)):
        ours, theirs = (first_solution(plant, horizon, kind, title) for title in titles)
        print(f"{name}:{horizon} as {kind.__name__}: {1e3 * ours:.0f} ms, IPOPT {1e3 * theirs:.0f} ms")
        shares.append(ours / theirs)
    print(f"Share of IPOPT's time: geometric mean {geometric_mean(shares):.2f}, worst {np.max(shares):.2f}")


if __name__ == "__main__":
    main()
