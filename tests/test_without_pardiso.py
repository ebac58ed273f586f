"""PARDISO was once part of every install. A program that asks for it still runs, by every way in."""

import sys

import pytest

import sparsealm
from sparsealm import cyipopt
from sparsealm.interfaces.ampl.cli import main

from . import nl_files
from .known import HOCK_SCHITTKOWSKI

HS71 = HOCK_SCHITTKOWSKI[71]
ASKED = {"linear_solver": "pardiso"}


@pytest.fixture(autouse=True)
def without_pardiso(monkeypatch):
    monkeypatch.setitem(sys.modules, "pypardiso", None)
    monkeypatch.delitem(sys.modules, "sparsealm.linalg.backends.pardiso", raising=False)


def warns():
    return pytest.warns(UserWarning, match=r"sparsealm\[pardiso\]")


@pytest.mark.parametrize(
    "solve",
    [
        sparsealm.solve,
        sparsealm.linearly_constrained_lagrangian,
        lambda problem, **options: sparsealm.Solver(problem, **options).solve(),
        lambda problem, **options: sparsealm.multistart(problem, [problem.x0], **options).best,
    ],
    ids=["solve", "linearly_constrained_lagrangian", "Solver", "multistart"],
)
def test_a_solve_takes_the_automatic_choice(solve):
    with warns():
        result = solve(HS71.problem, **ASKED)
    assert result.success and result.fun == pytest.approx(HS71.minimum)
    assert result.stats.linear_solver == solve(HS71.problem).stats.linear_solver


@pytest.mark.parametrize("minimize", [sparsealm.minimize, cyipopt.minimize_ipopt])
def test_scipys_and_cyipopts_minimize(minimize):
    with warns():
        result = minimize(lambda x: x @ x, [3.0], bounds=[(1, 5)], options=dict(ASKED))
    assert result.x == pytest.approx([1])


def test_ipopts_option_warns_even_without_a_log():
    x = pytest.importorskip("casadi").SX.sym("x")
    with warns():
        solver = sparsealm.nlpsol("least", {"x": x, "f": x**2}, {"ipopt": ASKED | {"print_level": 0}})
    assert float(solver(lbx=1)["x"]) == pytest.approx(1)


def test_the_command_warns_in_its_own_form(tmp_path, capsys):
    (tmp_path / "hs71.nl").write_text(nl_files.HS71)
    assert main([str(tmp_path / "hs71.nl"), "linear_solver=pardiso"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("sparsealm: warning: ") and "sparsealm[pardiso]" in line
