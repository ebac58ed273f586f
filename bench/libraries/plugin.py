"""A plugin for pytest: writes how each test ends, and how long it spends building solvers and solving.

The same stopwatch goes around IPOPT and around sparsealm. It knows only the hosts' public calls.
"""

import json
import runpy
import subprocess
import sys
from pathlib import Path
from time import perf_counter

import numpy as np
import pytest


class Stopwatch:
    def __init__(self):
        self.depth = 0
        self.reset()

    def reset(self):
        self.seconds, self.objectives = 0.0, []

    def around(self, function, objective=None, applies=lambda *_, **__: True):
        """`objective` takes the answer and the arguments. Without it, the call only builds."""

        def timed(*given, **named):
            if self.depth or not applies(*given, **named):
                return function(*given, **named)
            self.depth, started, answer = 1, perf_counter(), None
            try:
                answer = function(*given, **named)
                return answer
            finally:
                self.seconds += perf_counter() - started
                if objective:
                    self.objectives.append(None if answer is None else objective(answer, *given))
                self.depth = 0

        return timed


WATCH = Stopwatch()


def _watch_casadi():
    import casadi as ca
    from casadi import _casadi

    def solves(function, *_, **__):
        return hasattr(function, "watched")

    def marking(build):
        def marked(*given):
            function = build(*given)
            function.watched = True
            return function

        return WATCH.around(marked)

    def objective(found, *_):
        return float(found["f"]) if isinstance(found, dict) and isinstance(found.get("f"), ca.DM) else None

    x = ca.SX.sym("x")
    solver = ca.nlpsol("first", "ipopt", {"x": x, "f": x**2, "g": x}, {"ipopt.print_level": 0})
    solver(lbg=1)  # Loads the solver, once for all tests.
    nlpsol = _casadi.nlpsol
    _casadi.nlpsol = lambda *given: (marking(nlpsol) if given[1] == "ipopt" else nlpsol)(*given)
    _casadi.Opti_to_function = marking(_casadi.Opti_to_function)
    ca.Function.__call__ = WATCH.around(ca.Function.__call__, objective, solves)
    for name in ("Opti_solve", "Opti_solve_limited"):
        timed = WATCH.around(getattr(_casadi, name), lambda found, opti: float(found.value(opti.f)))
        setattr(_casadi, name, timed)


def _watch_cyipopt():
    import cyipopt

    class Problem(cyipopt.Problem):
        solve = WATCH.around(cyipopt.Problem.solve, lambda found, *_: float(found[1]["obj_val"]))

    cyipopt.minimize_ipopt(lambda x: x @ x, [1.0], jac=lambda x: 2 * x)
    cyipopt.Problem = Problem


def _watch_pyomo():
    def is_ipopt(words, *_, **__):
        return "-AMPL" in words and Path(words[0]).stem.startswith("ipopt")

    subprocess.run = WATCH.around(subprocess.run, lambda *_: None, is_ipopt)


def pytest_addoption(parser):
    parser.addoption("--records", type=Path, help="gets a line of JSON for each test")
    parser.addoption("--host", choices=["Opti", "nlpsol", "cyipopt", "Pyomo"])
    parser.addoption("--only", type=Path, help="a file with the names of the tests to run")


def pytest_configure(config):
    {"cyipopt": _watch_cyipopt, "Pyomo": _watch_pyomo}.get(config.getoption("host"), _watch_casadi)()


class Script(pytest.Item):
    def runtest(self):
        sys.argv = [str(self.path)]
        try:
            runpy.run_path(str(self.path), run_name="__main__")
        finally:
            if plots := sys.modules.get("matplotlib.pyplot"):
                plots.close("all")


class ScriptFile(pytest.File):
    def collect(self):
        yield Script.from_parent(self, name="script")


def pytest_pycollect_makemodule(module_path, parent):
    return None if module_path.name.startswith("test_") else ScriptFile.from_parent(parent, path=module_path)


def _name(item):
    """The same wherever the library is installed."""
    return "/".join(item.path.parts[-2:]) + item.nodeid[item.nodeid.index("::") :].removesuffix("::script")


def pytest_collection_modifyitems(config, items):
    if only := config.getoption("only"):
        names = set(only.read_text("utf-8").splitlines())
        items[:] = [item for item in items if _name(item) in names]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    WATCH.reset()
    np.random.seed(0)  # noqa: NPY002  Some tests draw their models from it, and both solvers need the same.
    item.faults, started = [], perf_counter()
    answer = yield
    record = {
        "name": _name(item),
        "passed": not item.faults,
        "fault": " ".join(item.faults[0].split()) if item.faults else "",
        "seconds": WATCH.seconds,
        "total": perf_counter() - started,
        "objectives": WATCH.objectives,
    }
    with item.config.getoption("records").open("a", encoding="utf-8") as file:
        print(json.dumps(record), file=file)
    return answer


def pytest_runtest_makereport(item, call):
    if call.excinfo:
        item.faults.append(call.excinfo.exconly())
