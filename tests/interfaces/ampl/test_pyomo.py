"""Pyomo writes the .nl files, runs the command and reads the .sol files."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsealm.interfaces.ampl.nl import read_nl

ca = pytest.importorskip("casadi")
pyo = pytest.importorskip("pyomo.environ")


@pytest.fixture
def solver(command):
    solver = pyo.SolverFactory("asl:sparsealm")
    solver._version_timeout = 60
    return solver


def statement(x):
    """An objective and rows, with both kinds of bound and all three kinds of row active at the minimum."""
    cost = sum((x[i] - target) ** 2 for i, target in enumerate((-1, 5, 0, 4, 0, 0))) + x[2] * x[4] / 10
    return cost, [(2, x[2] + x[0], None), (None, x[3] ** 2 + x[1], 7), (3, x[4] + 2 * x[5], 3)]


BOUNDS = [(0.5, 9), (None, 3), *[(None, None)] * 4]


def pyomo_model(sign):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(6), bounds=lambda _, i: BOUNDS[i], initialize=1)
    cost, rows = statement(model.x)
    model.cost = pyo.Objective(expr=sign * cost, sense=pyo.minimize if sign > 0 else pyo.maximize)
    model.rows = pyo.Constraint(range(3), rule=lambda _, i: rows[i])
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def ipopt():
    def sides(pairs):
        lower, upper = np.array(pairs, float).T
        return np.nan_to_num(lower, nan=-np.inf), np.nan_to_num(upper, nan=np.inf)

    x = ca.SX.sym("x", 6)
    cost, rows = statement(x)
    program = {"x": x, "f": cost, "g": ca.vertcat(*(row[1] for row in rows))}
    solve = ca.nlpsol("s", "ipopt", program, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})
    (lbx, ubx), (lbg, ubg) = sides(BOUNDS), sides([row[::2] for row in rows])
    return {k: v.full().ravel() for k, v in solve(x0=1, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg).items()}


@pytest.mark.parametrize("sign", [1, -1], ids=["minimize", "maximize"])
def test_solution_and_duals_are_those_of_ipopt(solver, sign):
    model, expected = pyomo_model(sign), ipopt()
    assert pyo.check_optimal_termination(solver.solve(model, options={"tol": 1e-9}))
    assert_allclose([x.value for x in model.x.values()], expected["x"], atol=1e-6)

    # IPOPT's AMPL driver negates its multipliers for a minimisation, and not for a maximisation.
    duals = [model.dual[row] for row in model.rows.values()]
    on_bounds = [model.ipopt_zL_out[model.x[0]], model.ipopt_zU_out[model.x[1]]]
    assert_allclose(duals, -sign * expected["lam_g"], atol=1e-6)
    assert_allclose(on_bounds, -sign * expected["lam_x"][:2], atol=1e-6)
    assert model.ipopt_zU_out[model.x[0]] == 0
    # Raising a lower bound makes the objective worse, and raising an upper one makes it better.
    assert list(np.sign([*duals[:2], *on_bounds])) == [sign, -sign, sign, -sign]


def test_options_and_status_pass_through(solver):
    results = solver.solve(pyomo_model(1), options={"max_iter": 1, "verbose": False}, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations


def test_in_ipopts_place_with_its_options_and_a_warm_start(command):
    model, solver = pyomo_model(-1), pyo.SolverFactory("ipopt", executable=command)
    model.dual.direction = pyo.Suffix.IMPORT_EXPORT
    solver.options.update({"print_level": 0, "linear_solver": "ma27", "OF_mu_init": 1e-6, "max_cpu_time": 60})
    assert pyo.check_optimal_termination(solver.solve(model))
    assert_allclose([x.value for x in model.x.values()], ipopt()["x"], atol=1e-6)

    model.ipopt_zL_in, model.ipopt_zU_in = (pyo.Suffix(direction=pyo.Suffix.EXPORT) for _ in range(2))
    model.ipopt_zL_in.update(model.ipopt_zL_out)
    model.ipopt_zU_in.update(model.ipopt_zU_out)
    warm = {"warm_start_init_point": "yes", "OF_max_iter": 2}
    assert pyo.check_optimal_termination(solver.solve(model, options=warm))


def test_the_newer_ipopt_interface(command, caplog):
    from pyomo.contrib.solver.solvers.ipopt import Ipopt

    model, expected, solver = pyomo_model(1), ipopt(), Ipopt(executable=command)
    assert solver.available()
    options = {"linear_solver": "ma57", "ma57_automatic_scaling": "yes", "inner": "auto"}
    results = solver.solve(
        model, time_limit=60, solver_options=options, writer_config={"linear_presolve": False}
    )
    steps = results.extra_info.iteration_log
    assert len(steps) == results.extra_info.iteration_count + 1
    assert [steps[-1]["objective"], results.incumbent_objective] == pytest.approx([expected["f"][0]] * 2)
    assert results.solution_loader.get_reduced_costs()[model.x[1]] == pytest.approx(-expected["lam_x"][1])
    assert not caplog.records


def test_an_idaes_heater_with_its_own_options(command, tmp_path, monkeypatch):
    """IDAES's water of constant density and heat capacity: 1 litre a second, warmed by 10 kW."""
    monkeypatch.setenv("IDAES_DATA", str(tmp_path))
    pytest.importorskip("idaes")
    from idaes.core import FlowsheetBlock
    from idaes.core.solvers import get_solver
    from idaes.models.properties.examples.saponification_thermo import SaponificationParameterBlock
    from idaes.models.unit_models import Heater

    model = pyo.ConcreteModel()
    model.fs = FlowsheetBlock(dynamic=False)
    model.fs.water = water = SaponificationParameterBlock()
    model.fs.heater = heater = Heater(property_package=water)
    inlet = {"flow_vol": 1e-3, "conc_mol_comp": 100, "temperature": 300, "pressure": 1e5}
    for name, value in inlet.items():
        getattr(heater.inlet, name).fix(value)
    heater.inlet.conc_mol_comp[0, "H2O"].fix(pyo.value(water.dens_mol))
    heater.heat_duty.fix(1e4)

    solver = get_solver("ipopt_v2")
    solver.config.executable = command
    assert pyo.check_optimal_termination(solver.solve(model))
    rise = 1e4 / (1e-3 * pyo.value(water.dens_mol * water.cp_mol))
    assert heater.outlet.temperature[0].value == pytest.approx(300 + rise)


def test_reads_what_pyomo_writes(tmp_path):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(3), initialize=lambda _, i: 0.5 + i)
    model.shared = pyo.Expression(expr=2 * x[0] + pyo.exp(x[1]) + 1)
    model.cost = pyo.Objective(expr=model.shared**2 - x[2], sense=pyo.maximize)
    model.branch = pyo.Constraint(expr=pyo.Expr_if(x[0] <= 1, abs(x[2] - 9), x[1]) * model.shared <= 80)
    model.range = pyo.Constraint(expr=(1, model.shared + x[2], 20))
    model.dual = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.weight = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.dual[model.range], model.weight[x[2]] = 3, 0.25
    model.write(str(tmp_path / "model.nl"), io_options={"symbolic_solver_labels": True})

    problem, shared = read_nl(tmp_path / "model.nl"), 2 + np.exp(1.5)
    assert problem.constraint_names == ("branch", "range")
    assert problem.objective(problem.x0) == pytest.approx(2.5 - shared**2)
    assert_allclose(
        problem.constraint_bounds[1] - problem.constraints(problem.x0), [80 - 6.5 * shared, 17.5 - shared]
    )
    assert list(problem.y0) == [0, 3]
    assert problem.suffixes["variables"]["weight"][problem.variable_names.index("x[2]")] == 0.25


def test_reads_pyomo_complementarity(tmp_path):
    mpec = pytest.importorskip("pyomo.mpec")
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.cost = pyo.Objective(expr=(model.x - 1) ** 2 + model.y**2)
    model.pair = mpec.Complementarity(expr=mpec.complements(model.y >= 2, model.x >= 3))
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    model.write(str(tmp_path / "model.nl"), io_options={"symbolic_solver_labels": True})

    problem = read_nl(tmp_path / "model.nl")
    ((row, variable),) = problem.complementarity
    assert (problem.variable_names[variable], problem.constraint_names[row]) == ("x", "pair.c")
    assert [side[variable] for side in problem.bounds] == [3, np.inf]
    assert [side[row] for side in problem.constraint_bounds] == [-np.inf, np.inf]


def example(name):
    page, names = (Path(__file__).parents[3] / "docs" / name).read_text(encoding="utf-8"), {}
    exec(page.split("```py\n")[1].split("```")[0], names)
    return names["model"]


def test_the_example_for_users_of_ipopt(command):
    assert example("ipopt.md").x.value == pytest.approx(1)


def test_the_example_in_the_manual(command):
    model = example("command-line.md")
    assert_allclose([model.area(), model.dual[model.fence]], [8, 2], atol=1e-6)


@pytest.mark.parametrize("bound", [None, 5], ids=["no bounds", "bounds"])
def test_appsi_finds_each_number_on_ipopts_line(command, bound):
    from pyomo.contrib import appsi

    if not appsi.cmodel.cmodel_available:
        pytest.skip("Pyomo was built without its extensions")
    model, solver = pyo.ConcreteModel(), appsi.solvers.Ipopt()
    model.x, model.y = pyo.Var(bounds=(bound and 0, bound)), pyo.Var()
    model.cost = pyo.Objective(expr=(model.x - 7) ** 2 + model.y**2)
    model.total = pyo.Constraint(expr=model.x + model.y == 8)
    solver.config.executable.set_path(command)
    solver.solve(model)
    found = model.x(), model.y(), solver.get_duals()[model.total], solver.get_reduced_costs()[model.x]
    assert_allclose(found, [5, 3, 6, -10] if bound else [7.5, 0.5, 1, 0], atol=1e-6)


def test_ipopts_file_counts_when_pyomo_passes_no_option(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ipopt.opt").write_text("max_iter 1\n")
    results = pyo.SolverFactory("ipopt", executable=command).solve(pyomo_model(1), load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations
