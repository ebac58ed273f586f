import json
import re
import signal
import subprocess
import sys
import time
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sparsealm
from sparsealm import Status, kernels
from sparsealm.interfaces.ampl import cli, sol
from sparsealm.interfaces.ampl.command import run as running
from sparsealm.interfaces.ampl.command import solving
from sparsealm.interfaces.ampl.command.report import EXIT_CODES
from sparsealm.options import Options

from ...nl_files import HS71, HS71_MINIMUM, HS71_SOLUTION, text

# Maximise 10 - x0^2 - x1^2 with x0 >= 1 as a row and x1 <= -2 as a bound: 5, with rates -2 and 4.
MAXIMISATION = text(
    2, "o1 n10 o0 o5 v0 n2 o5 v1 n2", ["v0"], ranges=[("2", 1.0)], bounds=[("3",), ("1", -2.0)], maximize=True
)
ENDINGS = {
    "optimal": (HS71.encode(), [], 0, 0),
    "infeasible": (text(1, "v0", ["o5 v0 n2"], ranges=[("1", -1.0)]), [], 3, 200),
    "unbounded": (text(1, "o16 o5 v0 n2", bounds=[("2", 1.0)]), [], 4, 300),
    "iteration_limit": (HS71.encode(), ["max_iter=1"], 5, 400),
    "time_limit": (HS71.encode(), ["max_time=0"], 6, 401),
    "evaluation_error": (text(1, "o43 o1 n-1 o5 v0 n2"), [], 8, 501),
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("sparsealm_options", "ipopt_options"):
        monkeypatch.delenv(name, raising=False)
    Path("model.nl").write_text(HS71)

    def run(*words):
        try:
            code = cli.main(words)
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_log_summary_and_json(run):
    Path("model.col").write_text('a\nb"\nc\nd\n')
    code, out, err = run("model.nl", "--json", "out.json", "tol=1e-9")
    report = strict_json(Path("out.json").read_text())
    assert (code, err) == (0, "")
    assert "violation" in out and "optimal" in out and "17.014017" in out
    assert report["objective"] == pytest.approx(HS71_MINIMUM)
    assert report["variable_names"] == ["a", 'b"', "c", "d"]
    assert_allclose(report["x"], HS71_SOLUTION, atol=1e-5)
    assert not Path("model.sol").exists()


def test_a_maximisation_is_reported_in_its_own_sense(run):
    Path("model.nl").write_bytes(MAXIMISATION)
    report = strict_json(run("model.nl", "--json", "-")[1])
    assert report["sense"] == "maximize"
    assert_allclose(
        [report["objective"], *report["duals"], *report["reduced_costs"]], [5, -2, 0, 4], atol=1e-6
    )
    last_step, summary = run("model.nl")[1].split("\n\n")[-2:]
    assert float(re.search(r"\S+e[-+]\d+", last_step.splitlines()[-1])[0]) == pytest.approx(5)
    assert float(re.search(r"objective +(\S+)", summary)[1]) == pytest.approx(5)
    (line,) = run("model", "verbose=no")[1].splitlines()
    assert float(re.search(r"objective (\S+);", line)[1]) == pytest.approx(5)


@pytest.mark.parametrize("status", ENDINGS)
def test_endings(run, status):
    data, options, exit_code, solve_result_num = ENDINGS[status]
    Path("model.nl").write_bytes(data)
    code, out, _ = run("model.nl", *options, "--json", "-")
    assert (code, strict_json(out)["status"]) == (exit_code, status)
    assert run("model", "-AMPL", *options)[0] == 0
    assert f"objno 0 {solve_result_num}" in Path("model.sol").read_text().splitlines()


def test_ctrl_c_still_reports_a_point(run, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("sparsealm.verdict.log.print_record", interrupt)
    assert run("model.nl", "--json", "out.json")[0] == 130
    assert strict_json(Path("out.json").read_text())["status"] == "interrupted"


def test_ctrl_c_while_reading_is_one_line(run, monkeypatch):
    monkeypatch.setattr(running, "read_nl", lambda _: signal.raise_signal(signal.SIGINT))
    assert run("model", "-AMPL") == (130, "", "sparsealm: interrupted\n")


@pytest.mark.parametrize(("limit", "status"), [(900, "time_limit"), (2000, "optimal")])
def test_reading_counts_against_max_time(run, monkeypatch, limit, status):
    def slowly(path):
        monkeypatch.setattr(running, "perf_counter", lambda: time.perf_counter() + 1000)
        return sparsealm.read_nl(path)

    monkeypatch.setattr(running, "read_nl", slowly)
    assert solved(run, f"max_time={limit}")["status"] == status


def test_every_status_has_its_own_codes():
    for codes in (EXIT_CODES, sol.SOLVE_RESULT_NUM):
        assert len({codes[status] for status in Status}) == len(Status)


@pytest.mark.parametrize(
    ("words", "exit_code", "message"),
    [
        ([], 2, "required: model"),
        (["model.nl", "tolerance=1"], 2, "unknown option 'tolerance'"),
        (["model.nl", "maxiter=1"], 2, "did you mean 'max_iter'"),
        (["model.nl", "max_iter=1.5"], 2, "max_iter must be an integer"),
        (["model.nl", "tol=small"], 2, "tol must be positive"),
        (["model.nl", "tol"], 2, "tol needs a value"),
        (["model.nl", "tol=", "max_iter=3"], 2, "tol needs a value"),
        (["model.nl", "verbose=maybe"], 2, "verbose must be"),
        (["model.nl", "penalty=exponental"], 2, "did you mean 'exponential'"),
        (["model.nl", "wantsol=16"], 2, "wantsol must be an integer from 0 to 15"),
        (["model.nl", "mu_init"], 2, "mu_init needs a value"),
        (["model.nl", "mu_int=1"], 2, "did you mean 'mu_init'"),
        (["model.nl", "option_file_name=absent.opt"], 2, "absent.opt"),
        (["model.nl", "output_file=model.nl"], 1, "would overwrite the model"),
        (["absent.nl"], 1, "absent.nl"),
        (["model.nl", "--json", "absent/out.json"], 1, "out.json"),
        (["model.nl", "--json", "model.nl"], 1, "would overwrite the model"),
    ],
)
def test_mistakes(run, words, exit_code, message):
    code, out, err = run(*words)
    assert (code, out) == (exit_code, "")
    assert message in err


def test_a_refused_model_gets_no_sol_file(run):
    Path("model.nl").write_text(HS71[:-20])
    code, _, err = run("model", "-AMPL")
    assert code == 1 and "truncated" in err
    assert not Path("model.sol").exists()


def test_help_lists_every_option_and_its_default_is_accepted(run):
    code, out, _ = run("--help")
    listed = re.findall(r"^  (\w+)=.*?Default:\s+(\S+)\.$", out.split("solver options:")[1], re.M | re.S)
    assert (code, [name for name, _ in listed]) == (0, [option.name for option in fields(Options)])
    assert run("model.nl", *map("=".join, listed))[0] == 0


@pytest.mark.parametrize("flag", ["-v", "--version"])
def test_version(flag):
    root = Path(sparsealm.__file__).parents[1]
    out = subprocess.check_output([sys.executable, "-m", "sparsealm", flag], cwd=root, text=True)
    assert out == f"sparsealm {sparsealm.__version__}\nkernels: {kernels.IMPLEMENTATION}\n"


def launched(*words, then="pass"):
    code = f"import sys, _sparsealm_command as c; code = c.main(); {then}; sys.exit(code)"
    root = Path(sparsealm.__file__).parents[1]
    return subprocess.check_output([sys.executable, "-c", code, *words], cwd=root, text=True)


def test_the_launcher_gives_the_version_without_loading_numpy():
    *_, named, loaded = launched("--version", then="print('numpy' in sys.modules)").splitlines()
    assert named == f"kernels: {kernels.IMPLEMENTATION}"
    assert loaded == "False" or not kernels.COMPILED


def test_the_launcher_solves(tmp_path):
    (model := tmp_path / "model.nl").write_text(HS71)
    out = launched(model, "--json", "-", then="assert 'casadi' not in sys.modules")
    assert strict_json(out)["objective"] == pytest.approx(HS71_MINIMUM)


@pytest.mark.parametrize(
    "setting",
    ["max_iter=1", "'max_iter=1'", "maxit='1'", "tol 1e-6 max_iter 1e0", 'max_iter = "1"\nverbose=False'],
)
def test_options_from_ampl_yield_to_the_command_line(run, monkeypatch, setting):
    monkeypatch.setenv("sparsealm_options", setting)
    assert strict_json(run("model", "-AMPL", "--json", "-")[1])["status"] == "iteration_limit"
    assert strict_json(run("model", "-AMPL", "max_iter=500", "--json", "-")[1])["success"]


@pytest.mark.parametrize(
    ("first_line", "options"),
    [
        (b"g3 1 1 0", "Options 3 1 1 0 1 1 2 2"),
        (b"g3 1 3 0 1e-07", "Options 5 1 3 0 1 1 2 2 1e-07"),
        (b"g", ""),
    ],
)
def test_sol_file(run, first_line, options):
    Path("model.v2.nl").write_bytes(MAXIMISATION.replace(b"g3 1 1 0", first_line))
    assert run("model.v2", "-AMPL", "verbose=0") == (0, "", "")
    message, blank, *lines = Path("model.v2.sol").read_text().splitlines()
    end = lines.index("objno 0 0")
    assert message.startswith(f"sparsealm {sparsealm.__version__}: optimal") and not blank
    assert lines[: end - 3] == options.split()
    assert_allclose([float(line) for line in lines[end - 3 : end]], [-2, 1, -2], atol=1e-6)
    assert lines[end + 1 : -1] == ["suffix 4 1 13 0 0", "ipopt_zU_out"]
    assert_allclose([float(word) for word in lines[-1].split()], [1, 4], atol=1e-6)


def test_a_failed_write_leaves_the_old_sol_file(run, monkeypatch):
    def full_disk(*_):
        yield "half"
        raise OSError("no space left")

    Path("model.sol").write_text("old")
    monkeypatch.setattr(sol, "_lines", full_disk)
    assert run("model", "-AMPL")[0] == 1
    assert Path("model.sol").read_text() == "old"
    assert sorted(path.name for path in Path().iterdir()) == ["model.nl", "model.sol"]


def solved(run, *words):
    return strict_json(run("model.nl", *words, "--json", "-")[1])


def test_the_list_of_options(run):
    code, out, _ = run("-=")
    names = {line.split()[0] for line in out.splitlines()}
    assert code == 0 and {"max_iter", "print_level", "wantsol"} <= names


@pytest.mark.parametrize("words", [("-s", "model"), ("-e", "model", "wantsol=1"), ("model", "wantsol", "9")])
def test_a_sol_file_without_ampl(run, words):
    code, out, _ = run(*words)
    assert code == 0 and "objno 0 0" in Path("model.sol").read_text()
    assert ("optimal" in out) == ("9" not in words)


def test_wantsol_prints_variables_and_duals(run):
    Path("model.nl").write_bytes(MAXIMISATION)
    Path("model.row").write_text("floor\n")
    table = dict(
        line.split(maxsplit=1) for line in run("model", "wantsol=14", "verbose=no")[1].splitlines() if line
    )
    assert list(table) == ["variable", "_svar[1]", "_svar[2]", "constraint", "floor"]
    assert_allclose(
        [float(table[name]) for name in ("_svar[1]", "_svar[2]", "floor")], [1, -2, -2], atol=1e-6
    )
    assert not Path("model.sol").exists()


@pytest.mark.parametrize(
    "word", ['option_file_name="a b=it\'s"', "option_file_name='a b=it''s'", "option_file_name=a b=it's"]
)
def test_quoted_values(run, word):
    Path("a b=it's").write_text("max_iter 1")
    report = solved(run, 'linear_solver="qdldl"', word)
    assert (report["status"], report["stats"]["linear_solver"]) == ("iteration_limit", "qdldl")


def test_ipopts_internals_are_named_once(run):
    code, out, err = run(
        "model", "-AMPL", "print_level=0", "linear_solver=ma27", "mu_init=1", "max_cpu_time=99"
    )
    assert (code, out.strip()) == (0, "")
    assert err.endswith(": linear_solver=ma27, mu_init\n") and err.count("\n") == 1


@pytest.fixture(params=["file", "environment"])
def one_step_for_ipopt(request, run, monkeypatch):
    if request.param == "file":
        Path("ipopt.opt").write_text("max_iter 1")
    else:
        monkeypatch.setenv("ipopt_options", "max_iter=1")


@pytest.mark.parametrize("words", [(), ("-AMPL",), ("-AMPL", "tol=1e-7", "verbose=no"), ("mu_init=1",)])
def test_ipopts_settings_leave_a_run_of_sparsealm_alone(run, one_step_for_ipopt, words):
    assert solved(run, *words)["success"]


@pytest.mark.parametrize(
    ("name", "words"), [("ipopt", []), ("sparsealm", ["mu_init=1"]), ("sparsealm", ["linear_solver=ma27"])]
)
def test_ipopts_settings_apply_in_its_place(run, one_step_for_ipopt, monkeypatch, name, words):
    monkeypatch.setattr(sys, "argv", [f"bin/{name}"])
    assert not solved(run, "-AMPL", *words)["success"]
    monkeypatch.setenv("sparsealm_options", "")
    assert solved(run, "-AMPL", *words)["success"]


@pytest.mark.parametrize("words", [[], ["tol=1e-7"]])
def test_pyomos_call_of_ipopt_is_known_by_its_repeated_options(run, monkeypatch, words):
    Path("ipopt.opt").write_text("max_iter 1")
    monkeypatch.setenv("ipopt_options", " ".join(words))
    assert not solved(run, "-AMPL", *words)["success"]


def test_ampl_alone_keeps_starting_duals_and_ignores_broken_settings_for_ipopt(run, monkeypatch):
    Path("model.nl").write_bytes(text(1, "o5 v0 n2", ["v0"], ranges=[("4", 1.0)]) + b"x1\n0 1\nd1\n0 2\n")
    Path("ipopt.opt").write_text("no_such_option")
    monkeypatch.setenv("ipopt_options", "max_iter")
    report = solved(run, "-AMPL")
    assert report["success"] and report["stats"]["iterations"] == 0


def test_the_log_goes_to_output_file(run):
    steps = solved(run, "output_file=log.txt")["stats"]["iterations"]
    assert f"Number of Iterations....: {steps}\n" in Path("log.txt").read_text()


def test_limited_memory_takes_no_hessian(run):
    report = solved(run, "hessian_approximation=limited-memory")
    assert report["objective"] == pytest.approx(HS71_MINIMUM)
    assert not report["stats"]["evaluations"].get("hessian")


def test_a_negative_objective_factor_turns_the_sense(run):
    Path("model.nl").write_bytes(MAXIMISATION.replace(b"O0 1", b"O0 0"))
    report = solved(run, "obj_scaling_factor=-1")
    assert report["sense"] == "maximize"
    assert_allclose(
        [report["objective"], *report["duals"], *report["reduced_costs"]], [5, -2, 0, 4], atol=1e-6
    )


def test_a_bound_at_ipopts_infinity_is_none(run):
    Path("model.nl").write_bytes(text(1, "o5 o1 v0 n7 n2", bounds=[("1", 5.0)]))
    assert solved(run, "nlp_upper_bound_inf=5")["x"] == pytest.approx([7])


@pytest.mark.parametrize("given", ["d1\n0 -3\n", "S4 1 ipopt_zU_in\n1 1\n"])
def test_a_warm_start_from_duals_or_from_bound_multipliers(run, given):
    """Maximise 10 - x0^2 - x1^2 with x0 - x1 >= 3.5 and x1 <= -2: at (1.5, -2), with rates -3 and 1."""
    limits = {"ranges": [("2", 3.5)], "bounds": [("3",), ("1", -2.0)]}
    model = text(2, "o1 n10 o0 o5 v0 n2 o5 v1 n2", ["o1 v0 v1"], maximize=True, **limits)
    Path("model.nl").write_bytes(model + f"x2\n0 1.5\n1 -2\n{given}".encode())
    warm, cold = (solved(run, "-AMPL", *words) for words in (["warm_start_init_point=yes"], ["sb=yes"]))
    assert warm["success"] and warm["stats"]["iterations"] == 0 < cold["stats"]["iterations"]
    assert_allclose(warm["duals"] + warm["reduced_costs"], [-3, 0, 1], atol=1e-8)


FACTORS = "S4 2 scaling_factor\n0 1e3\n1 0.01\nS5 1 scaling_factor\n0 300\nS6 1 scaling_factor\n0 0.1\n"


def test_user_scaling_changes_the_units_of_the_solve_but_not_of_the_result(run, monkeypatch):
    seen = []
    monkeypatch.setattr(solving, "solve", lambda p, **k: seen.append(p) or sparsealm.solve(p, **k))
    Path("model.nl").write_bytes(MAXIMISATION + FACTORS.encode())
    for words in (["nlp_scaling_method=user-scaling"], []):
        report = solved(run, *words)
        values = [report["objective"], *report["x"], *report["duals"], *report["reduced_costs"]]
        assert_allclose(values, [5, 1, -2, -2, 0, 4], atol=1e-5)
        assert report["success"] and max(report["violation"], report["stationarity"]) < 1e-5
    assert [(p.bounds[1][1], p.constraint_bounds[0][0]) for p in seen] == [(-2 / 128, 256), (-2, 1)]
    assert seen[0].hessian([0, 0], np.zeros(1)).diagonal().tolist() == [2 / 8 / 1024**2, 2 / 8 * 128**2]


@pytest.mark.parametrize("option", ["nlp_scaling_method=user-scaling", "constr_viol_tol=1e-4"])
def test_the_limit_on_the_violation_holds_in_the_models_units(run, option):
    """The start misses x^2 = 1e6 by 0.02, which is within `tol` of that bound."""
    model = text(1, rows=["o5 v0 n2"], ranges=[("4", 1e6)], more=[("x", 1), ("", 0, 1000.00001)])
    Path("model.nl").write_bytes(model + b"S5 1 scaling_factor\n0 1e-3\n")
    code, out, _ = run("model", "-AMPL", "tol=1e-4", option, "--json", "out.json")
    report = strict_json(Path("out.json").read_text())
    assert code == 0 and report["success"] and abs(report["x"][0] ** 2 - 1e6) <= 1e-4
    assert re.findall(r"^ *(\d+) ", out, re.M) == list(map(str, range(report["stats"]["iterations"] + 1)))


def test_a_repeated_row_is_reported_once(run):
    """x1 >= 0 complements x0 >= 0, and x0 <= 10 is no part of the pair: at (10, 0) the row costs 6 a unit."""
    limits = {"ranges": [("5", 1, 1)], "bounds": [("0", 0.0, 10.0), ("3",)]}
    Path("model.nl").write_bytes(text(2, "o0 o5 o1 v0 n12 n2 o5 o0 v1 n3 n2", ["v1"], **limits))
    Path("model.row").write_text("pair\n")
    report = solved(run, "-s")
    assert report["constraint_names"] == ["pair"]
    assert_allclose(report["x"] + report["duals"], [10, 0, 6], atol=1e-6)
    assert Path("model.sol").read_text().splitlines()[7:11] == ["1", "1", "2", "2"]


def test_running_out_of_memory_is_one_line(run, monkeypatch):
    monkeypatch.setattr(solving, "solve", lambda *_, **__: bytearray(2**62))
    assert run("model", "-AMPL", "verbose=no") == (
        1,
        "",
        "sparsealm: error: model.nl: the model is too large for memory\n",
    )


def test_in_ipopts_place_crossed_bounds_are_an_ending_without_a_sol_file(run):
    Path("model.nl").write_bytes(text(1, "v0", bounds=[("0", 2.0, 1.0)]))
    code, out, err = run("model", "-AMPL", "print_level=5")
    assert code == 0 and "inconsistent variable bounds" in out and "bounds 2.0 and 1.0" in err
    assert run("model", "-AMPL")[0] == 1 and not Path("model.sol").exists()


def test_first_derivatives_by_differences_on_request(run):
    Path("model.nl").write_bytes(MAXIMISATION)
    report = solved(
        run, *(f"{name}_approximation=finite-difference-values" for name in ("gradient", "jacobian"))
    )
    assert_allclose(report["x"], [1, -2], atol=1e-6)
    assert not {"gradient", "jacobian"} & set(report["stats"]["evaluations"])
