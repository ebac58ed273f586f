"""Runs loops that release the GIL side by side."""

import os
from collections.abc import Callable
from threading import Lock, Thread
from typing import TypeVar

from .stopping import Check

Value = TypeVar("Value")


class _Cancelled(Exception):
    """Another task has failed."""


def available_cores() -> int:
    """Those that this process may run on, and at most OMP_NUM_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return max(1, min(cores, int(asked))) if asked.isdecimal() else cores


def side_by_side(task: Callable[[Check, int], Value], count: int, check_time: Check) -> list[Value]:
    """[task(check, 0), ..., task(check, count - 1)], where `check` also raises once another task has failed.

    No task outlives the call, so its data may be used again at once, and a process may fork between calls.
    """
    if count <= 1:
        return [task(check_time, k) for k in range(count)]
    values: dict[int, Value] = {}
    errors: list[BaseException] = []
    busy = [Lock() for _ in range(count)]  # After Ctrl-C in `join`, a thread passes for ended while it runs.

    def check() -> None:
        if errors:
            raise _Cancelled
        check_time()

    def run(k: int) -> None:
        try:
            if not errors:
                values[k] = task(check, k)
        except BaseException as error:
            errors.append(error)

    def work(k: int) -> None:
        with busy[k]:
            run(k)

    try:
        threads = {k: thread for k in range(1, count) if _starts(thread := Thread(target=work, args=(k,)))}
        for k in range(count):
            if k not in threads:
                run(k)
        for thread in threads.values():
            thread.join()
    except BaseException as error:
        errors.append(error)
        for lock in busy:
            lock.acquire()
            lock.release()
    if errors:
        raise next((error for error in errors if not isinstance(error, Exception)), errors[0])
    return [values[k] for k in range(count)]


def _starts(thread: Thread) -> bool:
    """False where a limit on memory or on processes leaves no room for it."""
    try:
        thread.start()
    except RuntimeError:
        return False
    return True
