"""IPOPT's options, as its documentation describes them."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sparsealm
from sparsealm.interfaces.ipopt.names import IPOPT_NAMES
from sparsealm.interfaces.ipopt.options import EFFECTS, translate


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("options", "keywords"),
    [
        ({}, {}),
        ({"tol": "1d-6", "max_iter": 50.0}, {"tol": 1e-6, "max_iter": 50}),
        ({"constr_viol_tol": 1e-6, "dual_inf_tol": 1, "tol": 1e-3}, {"tol": 1e-3}),
        ({"compl_inf_tol": 1e-2}, {"tol": 1e-8}),
        ({"max_cpu_time": 9, "max_wall_time": "4", "max_time": 7}, {"max_time": 4}),
        ({"print_level": 5, "sb": "yes"}, {"verbose": True}),
        ({"print_level": "3"}, {"verbose": False}),
        ({"suppress_all_output": "yes", "print_level": 5}, {"verbose": False}),
        ({b"inner": b"trust-region", "perturbation": "no"}, {"inner": "trust-region", "perturbation": False}),
        ({"linear_solver": "qdldl"}, {"linear_solver": "qdldl"}),
    ],
)
def test_options_with_a_meaning_become_keywords(options, keywords):
    translation = translate(options)
    assert (translation.keywords, translation.notice) == (keywords, "")


@pytest.mark.parametrize(
    ("name", "on", "off", "flag"),
    [
        ("warm_start_init_point", "yes", "no", "warm_start"),
        ("hessian_approximation", "Limited-Memory", "exact", "withhold_hessian"),
        ("nlp_scaling_method", "user-scaling", "gradient-based", "user_scaling"),
        ("obj_scaling_factor", -1, 1e-3, "maximize"),
        ("print_level", 0, 1, "silent"),
    ],
)
def test_requests_to_the_front_end(name, on, off, flag):
    assert [getattr(translate({name: value}), flag) for value in (on, off)] == [True, False]
    assert not getattr(translate({}), flag)


def test_huge_bounds_are_no_bounds():
    np.testing.assert_equal(translate({}).bounds([-1e19, -9], [2e19, 9]), ([-np.inf, -9], [np.inf, 9]))
    np.testing.assert_equal(translate({"nlp_upper_bound_inf": 9}).bounds([-9], [9]), ([-9], [np.inf]))


def test_internals_are_named_in_one_line():
    translation = translate({"linear_solver": "MA27", "mu_init": 1, "ma57_pivtol": 0.1, "resto.tol": 1})
    assert translation.keywords == {}
    assert translation.notice.endswith(": linear_solver=ma27, mu_init, ma57_pivtol, resto.tol")


def test_a_shared_linear_solver_that_is_missing_is_passed_over(monkeypatch):
    monkeypatch.setitem(sys.modules, "sparsealm.linalg.backends.mumps", None)
    translation = translate({"linear_solver": "mumps"})
    assert translation.keywords == {} and "mumps (not installed)" in translation.notice


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mu_stratgy": "adaptive"}, "unknown option 'mu_stratgy'; did you mean 'mu_strategy'"),
        ({"ma27_nonsense": 1}, "unknown option"),
        ({"linear_solver": "ma28"}, "not a choice"),
        ({"print_level": 13}, "print_level must be an integer"),
        ({"max_cpu_time": "soon"}, "max_cpu_time must be a positive number"),
        ({"tol": "tight", "constr_viol_tol": 1}, "tol must be"),
        ({"hessian_approximation": "bfgs"}, "choose from exact, limited-memory"),
        ({"warm_start_init_point": "maybe"}, "yes or no"),
        ({"option_file_name": "absent.opt"}, "absent.opt"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        translate(options)


def test_solve_stays_strict():
    with pytest.raises(TypeError, match="print_level"):
        sparsealm.solve(sparsealm.Problem(lambda x: x @ x, [1.0]), print_level=0)


def test_the_file_overrides_the_caller(tmp_path):
    (tmp_path / "ipopt.opt").write_text('# tol 1\r\nmax_iter 7 # few\noutput_file "a b#.txt"\ntol\n1d-5')
    assert translate({"max_iter": 99}).keywords == {"max_iter": 7, "tol": 1e-5}
    assert translate({"option_file_name": ""}).keywords == {}
    (tmp_path / "other").write_text("max_iter 3\n", "utf-16")
    assert translate({"option_file_name": tmp_path / "other"}).keywords == {"max_iter": 3}


@pytest.mark.parametrize(("text", "message"), [("tol", "tol needs a value"), ("tool 1", "unknown option")])
def test_a_mistake_in_the_file_names_it(tmp_path, text, message):
    (tmp_path / "ipopt.opt").write_text(text)
    with pytest.raises((TypeError, ValueError), match=f"ipopt.opt: {message}"):
        translate({})


def test_the_manual_lists_every_option_with_an_effect():
    page = (Path(__file__).parents[3] / "docs" / "ipopt.md").read_text("utf-8")
    assert [name for name in EFFECTS if f"`{name}`" not in page] == []


def test_every_option_that_ipopt_documents_is_known():
    pytest.importorskip("casadi")
    script = (
        "import casadi; x = casadi.SX.sym('x'); casadi.nlpsol('s', 'ipopt', {'x': x, 'f': x * x},"
        "{'ipopt.print_options_documentation': 'yes', 'ipopt.print_advanced_options': 'yes'})()"
    )
    text = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    documented = set(re.findall(r'^([a-z]\w+) *(?:\("|\S+ <)', text, re.MULTILINE))
    assert len(documented) > 200 and documented | set(EFFECTS) <= IPOPT_NAMES


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_reads_the_same_with_any_line_ends(tmp_path, end, encoding):
    lines = ["# réglages", "max_iter 2 # few", "", "tol 1e-3"]
    (path := tmp_path / "settings").write_bytes(end.join(lines).encode(encoding))
    assert translate({"option_file_name": path}).keywords == {"max_iter": 2, "tol": 1e-3}
