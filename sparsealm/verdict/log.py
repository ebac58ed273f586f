"""What `verbose` prints."""

from ..kernels import IMPLEMENTATION
from ..problem import Problem
from ..result import Record, Result, Stats
from ..support import compiled

_HEADER = (
    f"{'step':>5} {'phase':<12}{'objective':>16} {'violation':>9} {'residual':>9} "
    f"{'|y|':>8} {'penalty':>8} {'barrier':>8} {'|step|':>8} {'seconds':>8}"
)
_ROWS_A_HEADER = 25


def print_problem(problem: Problem) -> None:
    pairs = len(problem.complementarity)
    note = f"; complementarity pairs among the inequalities: {pairs}" if pairs else ""
    core = "compiled" if compiled.IN_USE else "interpreted"
    print(f"sparsealm: {problem!r}{note}; kernels: {IMPLEMENTATION}; core: {core}", flush=True)


def print_record(record: Record) -> None:
    if record.iteration % _ROWS_A_HEADER == 0:
        print(_HEADER)
    phase = f"inner {record.outer_iteration}" if record.phase == "inner" else record.phase
    sizes = (record.multiplier_norm, record.penalty, record.barrier, record.step_norm)
    print(
        f"{record.iteration:>5} {phase:<12}{record.fun:>16.8e}",
        f"{record.violation:>9.2e} {record.residual:>9.2e}",
        *(f"{size:>8.1e}" if size else f"{'-':>8}" for size in sizes),
        f"{record.seconds:>8.2f}",
        flush=True,
    )


def print_hessian(name: str) -> None:
    print(f"{'':>5} Hessian: {name}", flush=True)


def calls(stats: Stats) -> str:
    """Where the calls of the user's functions went."""
    counts = ", ".join(f"{count} of {name}" for name, count in stats.evaluations.items())
    return f"{counts or 'none'}; Hessian: {stats.hessian}; {stats.cg_iterations} CG iterations"


def print_summary(result: Result) -> None:
    stats, seconds = result.stats, result.stats.seconds
    algebra = seconds["analysis"] + seconds["factorization"] + seconds["solve"]
    print(
        f"\n{result.status}: {result.message}\n"
        f"  objective  {result.fun:.12g}\n"
        f"  residuals  violation {result.violation:.1e}, stationarity {result.stationarity:.1e}, "
        f"complementarity {result.complementarity:.1e}\n"
        f"  work       {stats.iterations} steps, {stats.outer_iterations} outer iterations, "
        f"{stats.factorizations} factorizations ({stats.linear_solver}), {stats.linear_solves} solves\n"
        f"  calls      {calls(stats)}\n"
        f"  seconds    {seconds['total']:.3f}: {seconds['functions']:.3f} in your functions, "
        f"{algebra:.3f} in linear algebra",
        flush=True,
    )
