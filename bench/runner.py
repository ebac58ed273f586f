"""Runs tasks, each in a process of its own: it has its own peak memory, can be patched, and may crash.

A server imports one solver, once, and forks for each task, so that a tiny problem costs no start-up.
"""

import gc
import multiprocessing
import os
import pkgutil
import signal
import sys
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from unittest.mock import patch

from tqdm import tqdm

from . import solvers
from .measure import measure
from .task import Run, Task

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "RAYON")}


def run_all(tasks: Iterable[Task], jobs: int = 1, label: str | None = None) -> list[Run]:
    """The runs, in the order of the tasks. With several `jobs` at a time, each has one thread."""
    tasks = list(tasks)
    with ExitStack() as stack:
        if jobs > 1 or not all(task.timed for task in tasks):
            stack.enter_context(patch.dict(os.environ, ONE_THREAD))
        spawn = multiprocessing.get_context("spawn")
        servers = {
            key: stack.enter_context(ProcessPoolExecutor(jobs, spawn, _start_server, key))
            for key in {_server_of(task) for task in tasks}
        }
        slots = ThreadPoolExecutor(jobs)
        stack.callback(slots.shutdown, cancel_futures=True)
        runs = slots.map(lambda task: servers[_server_of(task)].submit(_run_apart, task).result(), tasks)
        return list(tqdm(runs, label, len(tasks), leave=False, disable=None))


def _server_of(task: Task) -> tuple[str, Path | None, bool]:
    """Files have servers of their own, since the reader's imports add to every peak of memory."""
    return task.solver, task.checkout, task.problem.endswith(".nl")


def _start_server(solver: str, checkout: Path | None, reads_nl: bool) -> None:
    if checkout:
        sys.path.insert(0, str(checkout))
        if not Path(import_module("sparsealm").__path__[0]).is_relative_to(checkout):
            raise ImportError(f"sparsealm was imported before {checkout} could be chosen")
    solvers.load(solver)
    if reads_nl:
        reader = import_module(import_module("sparsealm").read_nl.__module__.rpartition(".")[0])
        for module in pkgutil.iter_modules(reader.__path__, f"{reader.__name__}."):
            import_module(module.name)
    gc.freeze()  # A collection in a fork would copy every page that it visits.


def _run_apart(task: Task) -> Run:
    fork = multiprocessing.get_context("fork")
    receiver, sender = fork.Pipe(duplex=False)
    with receiver:
        with sender:
            process = fork.Process(target=_report, args=(task, sender))
            process.start()
        try:
            return receiver.recv()
        except EOFError:
            process.join()
            overran = process.exitcode in (-signal.SIGALRM, -signal.SIGPROF)
            return Run(task, "time_limit", seconds=task.seconds) if overran else Run(task, "crashed")
        finally:
            process.join()


def _report(task: Task, sender: Connection) -> None:
    multiprocessing.current_process().name = f"{task.solver} on {task.name}"  # It heads a traceback.
    if not (task.solver == "sparsealm" and task.options.get("verbose")):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # The peers print banners.
    sender.send(measure(task, disposable=True))
