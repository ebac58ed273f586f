from pkgutil import resolve_name

import pytest

from bench.ablation import HEURISTICS, cost, restated
from bench.task import Run, Task


@pytest.mark.parametrize("title", HEURISTICS)
def test_each_heuristic_exists(title):
    module, name, neutral = HEURISTICS[title]
    assert getattr(resolve_name(f"sparsealm.{module}"), name) != neutral


def test_runs_are_compared_in_pairs():
    def runs(*steps):
        return [
            Run(Task("a:1"), "optimal", seconds=0, violation=0, error=0 if k else 1, steps=k) for k in steps
        ]

    assert cost(runs(20, 80, 0, 0, 5), runs(10, 40, 7, 7, 0)) == ["2.000 ± 0.000", 2, 2, 1]


def test_each_seed_restates_each_problem():
    assert [(task.seed, task.units > 0) for task in restated([Task("a:1")], 2)] == [
        (0, False),
        (1, True),
        (2, True),
    ]
