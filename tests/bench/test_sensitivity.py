import pytest

pytest.importorskip("casadi")

from bench import sensitivity


def test_both_solvers_differentiate_the_same_model_and_agree_with_solves():
    *_, ours, casadis = sensitivity.row(sensitivity.Oscillator(300), repeats=1)
    *_, on_a_mesh, _ = sensitivity.row(sensitivity.Flow(200), repeats=1)
    assert max(map(float, (ours, casadis, on_a_mesh))) < 1e-5
