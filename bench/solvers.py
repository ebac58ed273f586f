"""Each solver on its defaults, with a time limit, behind one signature.

Without the Hessian the peers use their limited-memory updates: none of them can work from its products.
"""

import sys
from collections.abc import Callable, Iterable
from importlib import import_module
from importlib.util import find_spec
from time import perf_counter, process_time
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from . import ipopt
from .model import Model, Vector
from .task import Task

PEERS = ("ipopt", "pounce", "uno")


class Answer(NamedTuple):
    x: Vector
    y: Vector  # grad f + J'y is what the bounds must balance.
    status: str  # "optimal" claims a solution.
    steps: int
    result: Any = None  # sparsealm's own.


class Solver(NamedTuple):
    title: str
    module: str
    package: str
    solve: Callable[..., Answer]


def installed(peers: Iterable[str]) -> tuple[str, ...]:
    """Those that can run here. The others are named on standard error."""
    found = {peer: find_spec(SOLVERS[peer].module) for peer in peers}
    for missing in (SOLVERS[peer] for peer in found if not found[peer]):
        print(f"{missing.title} is passed over: pip install {missing.package}", file=sys.stderr)
    return tuple(peer for peer in found if found[peer])


def load(solver: str) -> None:
    """Loads the solver's library, so that this is not timed."""
    if solver == "ipopt":
        ipopt.library()
    else:
        import_module(SOLVERS[solver].module)


def clock(task: Task) -> Callable[[], float]:
    return perf_counter if task.timed else process_time


def _sparsealm(model: Model, task: Task, earlier: Any = None) -> Answer:
    import sparsealm

    deadline, bare = process_time() + task.seconds, earlier is not None and task.start == "multipliers"
    limit = {"max_time": task.seconds} if task.timed else {"callback": lambda _: process_time() > deadline}
    problem = model.problem(task.derivatives, **({"x0": earlier.x, "y0": earlier.y} if bare else {}))
    result = sparsealm.solve(problem, warm_start=None if bare else earlier, **limit | task.options)
    status = "time_limit" if result.status == "interrupted" else str(result.status)
    return Answer(result.x, result.y, status, result.stats.iterations, result)


def _ipopt(model: Model, task: Task) -> Answer:
    return Answer(*ipopt.solve(model, task.seconds, "wall" if task.timed else "cpu", _is_exact(model, task)))


def _is_exact(model: Model, task: Task) -> bool:
    return task.derivatives == "hessian" and not model.hessp


def _pounce(model: Model, task: Task) -> Answer:
    import pounce

    first, second = model.jacobian_triplets, model.hessian_triplets
    callbacks = SimpleNamespace(
        objective=model.objective,
        gradient=model.gradient,
        constraints=model.constraints,
        jacobianstructure=lambda: (first.rows, first.cols),
        jacobian=lambda x: first.values(model.jacobian_blocks(x)),
        hessianstructure=lambda: (second.rows, second.cols),
        hessian=lambda x, y, weight: second.values(model.hessian_blocks(x, y, weight)),
    )
    problem = pounce.Problem(model.n, model.m, callbacks, model.lb, model.ub, model.cl, model.cu)
    problem.add_option("print_level", 0)
    problem.add_option("max_wall_time" if task.timed else "max_cpu_time", float(task.seconds))
    if not _is_exact(model, task):
        problem.add_option("hessian_approximation", "limited-memory")
    x, info = problem.solve(model.x0)
    status = ipopt.STATUSES.get(info["status"], f"code {info['status']}")
    return Answer(x, np.asarray(info["mult_g"], float), status, info["iter_count"])


def _uno(model: Model, task: Task) -> Answer:
    """With the preset that follows IPOPT, the one for large problems."""
    import unopy

    first, second = model.jacobian_triplets, model.hessian_triplets
    stated = unopy.Model(unopy.PROBLEM_NONLINEAR, model.n, unopy.ZERO_BASED_INDEXING)
    stated.set_initial_primal_iterate(model.x0.tolist())
    stated.set_variables_lower_bounds(model.lb.tolist())
    stated.set_variables_upper_bounds(model.ub.tolist())
    stated.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    stated.set_objective(unopy.MINIMIZE, model.objective, lambda x, out: np.copyto(out, model.gradient(x)))
    if model.m:
        stated.set_constraints(
            model.m,
            lambda x, out: np.copyto(out, model.constraints(x)),
            model.cl.tolist(),
            model.cu.tolist(),
            first.rows.size,
            first.rows.tolist(),
            first.cols.tolist(),
            lambda x, out: first.fill(model.jacobian_blocks(x), out),
        )
    if _is_exact(model, task):
        stated.set_lagrangian_hessian(
            second.rows.size,
            unopy.LOWER_TRIANGLE,
            second.rows.tolist(),
            second.cols.tolist(),
            lambda x, weight, y, out: second.fill(model.hessian_blocks(x, y, weight), out),
        )
    uno = unopy.UnoSolver()
    uno.set_preset("ipopt")
    uno.set_option("logger", "SILENT")
    if task.timed:  # Otherwise the worker's own limit on CPU time ends it.
        uno.set_option("time_limit", float(task.seconds))
    found = uno.optimize(stated)
    ending = (
        found.solution_status if found.optimization_status.name == "SUCCESS" else found.optimization_status
    )
    status = "optimal" if ending.name == "FEASIBLE_KKT_POINT" else ending.name.lower()
    x, y = np.array(found.primal_solution, float), np.array(found.constraint_dual_solution, float)
    return Answer(x[: model.n], y[: model.m], status, found.number_iterations)


def _trust_constr(model: Model, task: Task) -> Answer:
    from scipy import optimize

    now, no_rows, exact = clock(task), np.zeros(model.m), _is_exact(model, task)
    deadline = now() + task.seconds
    rows = optimize.NonlinearConstraint(
        model.constraints,
        model.cl,
        model.cu,
        jac=lambda x: model.jacobian(x).tocsr(),
        hess=(lambda x, y: model.whole_hessian(x, y, 0)) if exact else optimize.BFGS(),
    )
    bounded = np.isfinite([model.lb, model.ub]).any()
    result = optimize.minimize(
        model.objective,
        model.x0,
        method="trust-constr",
        jac=model.gradient,
        hess=(lambda x: model.whole_hessian(x, no_rows)) if exact else optimize.BFGS(),
        bounds=optimize.Bounds(model.lb, model.ub) if bounded else None,
        constraints=rows if model.m else (),
        callback=lambda x, state: now() > deadline,
    )
    status = {0: "iteration_limit", 1: "optimal", 2: "small_step", 3: "time_limit"}.get(result.status)
    return Answer(result.x, result.v[0] if model.m else no_rows, status or "infeasible", result.nit)


def _lbfgsb(model: Model, task: Task) -> Answer:
    """Asked for the accuracy that the others aim at: its defaults stop far sooner."""
    from scipy import optimize

    def watch(_: Vector) -> None:
        if clock(task)() > deadline:
            raise StopIteration

    if model.m:
        return Answer(model.x0, np.zeros(model.m), "takes_no_rows", 0)
    deadline, bounds = clock(task)() + task.seconds, optimize.Bounds(model.lb, model.ub)
    given = {"jac": model.gradient, "bounds": bounds, "callback": watch, "options": {"ftol": 0, "gtol": 1e-8}}
    result = optimize.minimize(model.objective, model.x0, method="L-BFGS-B", **given)
    return Answer(result.x, np.empty(0), "converged" if result.success else "stalled", result.nit)


SOLVERS = {
    "sparsealm": Solver("sparsealm", "sparsealm", ".", _sparsealm),
    "ipopt": Solver("IPOPT", "casadi", "casadi", _ipopt),
    "pounce": Solver("POUNCE", "pounce", "pounce-solver", _pounce),
    "uno": Solver("Uno", "unopy", "unopy", _uno),
    "trust-constr": Solver("trust-constr", "scipy.optimize", "scipy", _trust_constr),
    "l-bfgs-b": Solver("L-BFGS-B", "scipy.optimize", "scipy", _lbfgsb),
}
