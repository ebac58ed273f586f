"""The log of a solve, in sparsealm's layout."""

from ....problem import Problem
from ....result import Record, Result
from ....verdict import log


class Log:
    """What `verbose` prints."""

    def begin(self, problem: Problem) -> None:
        log.print_problem(problem)

    def step(self, record: Record) -> None:
        log.print_record(record)

    def end(self, result: Result) -> None:
        log.print_summary(result)
