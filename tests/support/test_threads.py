"""Tasks side by side end together."""

from threading import Barrier, Thread
from unittest.mock import Mock

import pytest

from sparsealm.support.stopping import never
from sparsealm.support.threads import side_by_side


@pytest.mark.parametrize("failing", [0, 2])
def test_a_failure_stops_the_other_tasks_before_it_is_raised(failing):
    started, ended = Barrier(3, timeout=60), []

    def task(check, k):
        started.wait()
        try:
            while k != failing:
                check()
            raise KeyboardInterrupt
        finally:
            ended.append(k)

    with pytest.raises(KeyboardInterrupt):
        side_by_side(task, 3, never)
    assert sorted(ended) == [0, 1, 2]


def test_ctrl_c_while_waiting_stops_the_task_that_is_waited_for(monkeypatch):
    monkeypatch.setattr(Thread, "join", Mock(side_effect=KeyboardInterrupt))
    started, ended = Barrier(2, timeout=60), []

    def task(check, k):
        started.wait()
        try:
            while k:
                check()
        finally:
            ended.append(k)

    with pytest.raises(KeyboardInterrupt):
        side_by_side(task, 2, never)
    assert ended == [0, 1]


def test_the_caller_does_the_work_of_a_thread_that_cannot_start(monkeypatch):
    monkeypatch.setattr(Thread, "start", Mock(side_effect=RuntimeError("can't start new thread")))
    assert side_by_side(lambda _, k: k * k, 3, never) == [0, 1, 4]
