"""The benchmark states problems faithfully, judges points soundly, and reports what it measured."""

import csv
import math
import os
import re
import sys
from importlib.util import find_spec

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from bench import check, checkouts, comparison, families, files, run, solvers
from bench.measure import measure
from bench.model import Model
from bench.restate import restate
from bench.runner import run_all
from bench.targets import collect
from bench.task import Run, Task

from .test_families import assert_derivatives_agree

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the runner forks")

# Minimise x0^2 + x1^2 subject to x0 x1 >= 1, from (2, 3): the minimum is 2.
HYPERBOLA = (
    "g3 1 1 0\n 2 1 1 0 0\n 1 1\n 0 0\n 2 2 2\n 0 0 0 1\n 0 0 0 0 0\n 2 2\n 0 0\n 0 0 0 0 0\n"
    "C0\no2\nv0\nv1\nO0 0\no0\no5\nv0\nn2\no5\nv1\nn2\nx2\n0 2\n1 3\nr\n2 1\nb\n3\n3\nk1\n1\n"
    "J0 2\n0 0\n1 0\nG0 2\n0 0\n1 0\n"
)


@pytest.fixture
def folder(tmp_path):
    pytest.importorskip("casadi")
    (tmp_path / "set").mkdir()
    for name in "ab":
        (tmp_path / "set" / f"{name}.nl").write_text(HYPERBOLA)
    (tmp_path / "set" / "reference.csv").write_text("name,n,minimum\na,2,2\nb,2,\n")
    return tmp_path / "set"


def timing(seconds, solved=True):
    return Run(Task("mesh:12"), "optimal", seconds=seconds, violation=0, error=0 if solved else 1)


@pytest.mark.filterwarnings("ignore:delta_grad")
@pytest.mark.parametrize("derivatives", ["hessian", "products"])
@pytest.mark.parametrize("solver", [name for name in solvers.SOLVERS if name != "l-bfgs-b"])
def test_every_solver_finds_the_minimum_with_our_signs(solver, derivatives):
    if not find_spec(solvers.SOLVERS[solver].module):
        pytest.skip(f"{solver} is not installed")
    found = measure(
        Task("hidden_polytope:12", solver=solver, derivatives=derivatives, timed=False, seconds=60)
    )
    assert found.objective == pytest.approx(6 * 139.5, rel=1e-4)
    assert found.error < 1e-3 and found.steps and found.values
    assert solver == "sparsealm" or bool(found.hessians) == (derivatives == "hessian")


def test_lbfgsb_takes_bounds_but_no_rows():
    found = [measure(Task(name, solver="l-bfgs-b", timed=False)) for name in ("membrane:64", "kernel:64")]
    assert [run.verdict for run in found] == ["solved", "takes no rows"]


def test_a_missing_peer_is_passed_over(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "unopy", None)
    assert solvers.installed(["uno", "trust-constr"]) == ("trust-constr",)
    assert "Uno is passed over: pip install unopy" in capsys.readouterr().err


def test_verdicts():
    def verdicts(objective, violation, error, seconds=1):
        task = Task("mesh:12", minimum=1, seconds=2)
        found = Run(task, "optimal", seconds=seconds, objective=objective, violation=violation, error=error)
        return found.solved, found.at_minimum, found.false_success

    assert verdicts(2, 0, 0) == (True, False, False)
    assert verdicts(1, 0, 1) == (True, True, False)
    assert verdicts(2, 0, 1e-5) == (False, False, False)
    assert verdicts(2, 0, 1) == verdicts(0, 1, 0) == verdicts(1, math.nan, 0) == (False, False, True)
    assert verdicts(1, 0, 0, seconds=3) == (False, False, False)


def test_our_failure_costs_the_limit_and_the_peers_failure_earns_nothing():
    results = {
        "own": [timing(1), timing(0.1, solved=False), timing(1)],
        "one": [timing(8), timing(5), timing(9, solved=False)],
        "two": [timing(2, solved=False), timing(7), timing(9, solved=False)],
    }
    assert comparison.speedups(results) == [8, 0.5]
    assert comparison.spread([0.5, 1, 16]) == ["2.0", "1.0", "0.50"]


def test_a_restated_model_has_the_same_solution():
    model = families.hidden_polytope(4)
    restated, back = restate(model, 1, 0.1, np.random.default_rng(0))
    assert_derivatives_agree(restated)
    assert back(restated.x0, np.ones(2))[0] == pytest.approx(model.x0, rel=0.1)
    assert not np.allclose(restated.ub, model.ub)
    found = measure(Task("gonzaga:12", units=1, jitter=0.1, timed=False, seconds=60))
    assert found.solved and found.objective == pytest.approx(0.001 * np.sum(1 / np.arange(1, 13)), abs=1e-6)


def test_products_hold_exactly_where_the_pairs_do():
    """c = x0^2 + x1 complements each of three variables: bounded below, above, and on both sides."""
    rows = np.arange(3)
    model = Model(
        np.ones(4),
        ([0, -np.inf, -np.inf, -1], [np.inf, np.inf, 2, 1]),
        (-np.inf, np.inf),
        lambda x: 0.0,
        np.zeros_like,
        lambda x: np.full(3, x[0] ** 2 + x[1]),
        lambda x: [(rows, 0, 2 * x[0]), (rows, 1, 1)],
        lambda x, y, weight: [(0, 0, 2 * y.sum())],
    )

    def holds(variable, x):
        stated = files.with_products(model, np.array([[0, variable]]))
        return check.errors(stated, np.array(x, float), np.zeros(stated.m))[0] == 0

    assert_derivatives_agree(files.with_products(model, np.array([[0, 0], [1, 2], [2, 3]])))
    assert [holds(0, [x, c - x**2, 0, 0]) for x, c in ((0, 1), (1, 0), (0, -1), (1, 1))] == [1, 1, 0, 0]
    assert [holds(2, [0, c, x, 0]) for x, c in ((2, -1), (1, 0), (2, 1), (1, -1))] == [1, 1, 0, 0]
    mixed = (-1, 1), (0, 0), (1, -1), (-1, -1), (0, 1), (0, -1), (1, 1)
    assert [holds(3, [0, c, 0, x]) for x, c in mixed] == [1, 1, 1, 0, 0, 0, 0]


def test_an_nl_file_takes_any_weight_on_its_objective(folder):
    model = files.read(folder / "a.nl")
    assert_derivatives_agree(model)
    assert model.whole_hessian(model.x0, np.array([3.0]), 0).toarray().tolist() == [[0, 3], [3, 0]]


def test_a_quadratic_program(tmp_path):
    """The nearest point to the origin with x0 + x1 >= 2 and x1 <= 0.5 is (1.5, 0.5)."""
    matrix = sp.csc_array([[1.0, 1], [1, 0], [0, 1]])
    limits = {"l": [2, -1e20, -1e20], "u": [1e20, 1e20, 0.5]}
    scipy.io.savemat(
        tmp_path / "qp.mat", {"P": 2 * sp.eye(2).tocsc(), "q": [0, 0], "r": 1, "A": matrix} | limits
    )
    found = measure(Task(str(tmp_path / "qp.mat"), seconds=60, repeats=1))
    assert (found.solved, found.rows, found.objective) == (True, 1, pytest.approx(3.5))


def test_targets(folder):
    a, b, last = collect([folder, "mesh:12"])
    assert (a.name, a.group, a.minimum, last.name) == ("a", "set", 2, "mesh:12") and math.isnan(b.minimum)
    assert [
        len(collect([folder], **limits)) for limits in ({"every": 2}, {"max_size": 2}, {"max_size": 3})
    ] == [1, 0, 2]
    (folder / "reference.csv").write_text("name,minimum\na,low\n")
    with pytest.raises(ValueError, match="reference.csv, line 2"):
        collect([folder])


def spin():
    import sparsealm

    sparsealm.solve = lambda *_, **__: sum(range(10**12))


def die():
    os._exit(1)


def test_a_patch_a_crash_and_an_overrun_stay_in_their_own_process(folder):
    (folder / "b.nl").write_text("g3")
    sound = str(folder / "a.nl")
    tasks = [
        Task(sound, timed=False, seconds=0.01, prepare=spin),
        Task(sound, prepare=die),
        *collect([folder], seconds=60),
    ]
    assert [found.verdict for found in run_all(tasks)] == ["time limit", "crashed", "solved", "unreadable"]


def test_a_worker_imports_the_checkout_that_it_is_given(tmp_path):
    (tmp_path / "sparsealm").mkdir()
    (tmp_path / "sparsealm" / "__init__.py").write_text("Problem = lambda *_, **__: exit()\n")
    assert run_all([Task("gonzaga:12", checkout=tmp_path)])[0].status == "crashed"
    with pytest.raises(ValueError, match="neither a checkout nor a revision"):
        checkouts.install("--no such revision", tmp_path)


def test_the_command_runs_a_folder_with_options(folder, tmp_path, capsys):
    assert run.main([str(folder), "--peers", "--counts", "--set", "max_iter=1", "--out", str(tmp_path)]) == 0
    assert "Unsolved: a b" in capsys.readouterr().out
    with (tmp_path / "runs.csv").open() as file:
        assert [(row["name"], row["steps"]) for row in csv.DictReader(file)] == [("a", "1"), ("b", "1")]


@pytest.mark.parametrize(
    "arguments", ["nowhere", "mesh:12 --set tool=1", "mesh:12 --jobs 0", "mesh:12 --units nan"]
)
def test_the_command_refuses(arguments):
    with pytest.raises(SystemExit, match="2"):
        run.main(arguments.split())


def test_a_part_is_written_between_its_markers(folder, tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    from bench import __main__ as command

    copies = [tmp_path / page.name for page in command.PAGES]
    for page, copy in zip(command.PAGES, copies, strict=True):
        copy.write_bytes(page.read_bytes())
    before = copies[0].read_text("utf-8")
    assert set(command.PARTS) <= set(re.findall(r"<!-- (\S+) -->", before))
    monkeypatch.setattr(command, "PAGES", copies)
    assert (
        command.main(
            [
                "robustness",
                "--nl",
                str(folder),
                "--peers",
                "--jobs",
                "1",
                "--update-docs",
                "--out",
                str(tmp_path),
            ]
        )
        == 0
    )
    after, readme = (copy.read_text("utf-8") for copy in copies)
    assert "| sparsealm | 2 / 1 / 0 " in after and "It solves 2 of 2 " in readme
    assert after.partition("<!-- robustness -->")[0] == before.partition("<!-- robustness -->")[0]
