"""Controllers and an estimator, stated through do-mpc and run in closed loop. `bench.libraries` runs them."""

import casadi as ca
import do_mpc
import numpy as np
import pytest

STEPS = 40


def closed_loop(model, controller, start, step):
    simulator = do_mpc.simulator.Simulator(model)
    simulator.set_param(t_step=step, integration_tool="idas")
    if model.n_p:
        values = simulator.get_p_template()(1.0)
        simulator.set_p_fun(lambda _: values)
    simulator.setup()
    controller.settings.supress_ipopt_output()
    controller.setup()
    state = controller.x0 = simulator.x0 = np.array(start, float)
    controller.set_initial_guess()
    for _ in range(STEPS):
        state = simulator.make_step(controller.make_step(state))
        assert controller.solver_stats["success"]
    return state.ravel()


def controller_for(model, cost, horizon, step, **settings):
    controller = do_mpc.controller.MPC(model)
    controller.set_param(n_horizon=horizon, t_step=step, **settings)
    controller.set_objective(mterm=cost, lterm=cost)
    controller.set_rterm(u=1e-2)
    return controller


@pytest.mark.parametrize("symbols", ["SX", "MX"])
def test_a_pendulum_on_a_cart_is_brought_upright(symbols):
    model = do_mpc.model.Model("continuous", symbols)
    place, angle, speed, spin = (
        model.set_variable("_x", name) for name in ("place", "angle", "speed", "spin")
    )
    push = model.set_variable("_u", "u")
    rates = {
        "place": speed,
        "angle": spin,
        "speed": push,
        "spin": 9.81 * ca.sin(angle) - push * ca.cos(angle),
    }
    for name, rate in rates.items():
        model.set_rhs(name, rate)
    model.setup()
    x = model.x
    cost = x["place"] ** 2 + 10 * (1 - ca.cos(x["angle"])) + 0.1 * (x["speed"] ** 2 + x["spin"] ** 2)
    controller = controller_for(model, cost, 30, 0.1)
    controller.bounds["lower", "_u", "u"], controller.bounds["upper", "_u", "u"] = -12, 12
    assert closed_loop(model, controller, [0, 0.6, 0, 0], 0.1) == pytest.approx(np.zeros(4), abs=0.1)


def test_a_reactor_of_uncertain_rate_keeps_below_its_limit():
    """A turns into B at a rate that grows with the heat; a tree of three scenarios covers that rate."""
    model = do_mpc.model.Model("continuous")
    a, b, heat = (model.set_variable("_x", name) for name in ("a", "b", "heat"))
    cooling, factor = model.set_variable("_u", "u"), model.set_variable("_p", "factor")
    rate = factor * a * ca.exp(heat)
    for name, change in {"a": 1 - a - rate, "b": rate - b, "heat": 2 * rate - (1 + cooling) * heat}.items():
        model.set_rhs(name, change)
    model.setup()
    controller = controller_for(model, (1 - model.x["b"]) ** 2, 20, 0.2, n_robust=1)
    controller.bounds["lower", "_u", "u"], controller.bounds["upper", "_u", "u"] = 0, 10
    controller.set_nl_cons("hot", model.x["heat"], ub=0.5, soft_constraint=True, penalty_term_cons=100)
    controller.set_uncertainty_values(factor=np.array([1.0, 0.9, 1.1]))
    a, b, heat = closed_loop(model, controller, [1, 0, 0], 0.2)
    assert 0.45 < heat < 0.5 + 1e-3 and b == pytest.approx(1 / (1 + np.exp(-heat)), abs=1e-2)


def test_two_tanks_with_algebraic_flows_reach_their_level():
    model = do_mpc.model.Model("continuous")
    levels, flows = model.set_variable("_x", "levels", (2, 1)), model.set_variable("_z", "flows", (2, 1))
    feed = model.set_variable("_u", "u")
    model.set_rhs("levels", ca.vertcat(feed, flows[0]) - flows)
    model.set_alg("outflow", flows + flows**3 - levels)
    model.setup()
    controller = controller_for(model, (model.x["levels", 1] - 2) ** 2, 25, 0.5)
    controller.bounds["lower", "_u", "u"], controller.bounds["upper", "_u", "u"] = 0, 2
    assert closed_loop(model, controller, [0.5, 0.5], 0.5) == pytest.approx([2, 2], abs=1e-2)


def test_an_estimator_finds_the_damping_of_a_pendulum():
    model, step = do_mpc.model.Model("discrete"), 0.1
    angle, spin = model.set_variable("_x", "angle"), model.set_variable("_x", "spin")
    damping = model.set_variable("_p", "damping")
    model.set_rhs("angle", angle + step * spin)
    model.set_rhs("spin", spin - step * (ca.sin(angle) + damping * spin))
    model.set_meas("seen", angle, meas_noise=True)
    model.setup()
    estimator = do_mpc.estimator.MHE(model, ["damping"])
    estimator.set_param(n_horizon=15, t_step=step, meas_from_data=True)
    estimator.settings.supress_ipopt_output()
    estimator.set_default_objective(1e-2 * np.eye(2), np.eye(1), 1e-3 * np.eye(1))
    estimator.bounds["lower", "_p_est", "damping"], estimator.bounds["upper", "_p_est", "damping"] = 0, 2
    estimator.setup()
    estimator.x0, estimator.p_est0 = np.array([1.0, 0.0]), 1.0
    estimator.set_initial_guess()
    angle, spin = 1.0, 0.0
    for _ in range(STEPS):
        angle, spin = angle + step * spin, spin - step * (np.sin(angle) + 0.3 * spin)
        estimator.make_step(np.array([angle]))
    assert float(estimator.p_est0["damping"]) == pytest.approx(0.3, abs=1e-2)
