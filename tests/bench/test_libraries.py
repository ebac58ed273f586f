"""How the run of the libraries' tests chooses them, and explains a failure."""

import pytest

from bench.libraries.__main__ import cause, counting, sample


def record(objectives=(1.0,), fault="", total=1.0):
    return {"passed": not fault, "fault": fault, "objectives": list(objectives), "total": total}


def test_only_a_test_that_solves_and_passes_counts():
    assert list(counting({"a": record(), "b": record([]), "c": record(fault="Error")})) == ["a"]


def test_a_sample_is_even_and_fits_its_time():
    records = {name: record() for name in "abcdef"} | {"long": record(total=99)}
    assert (sample(records, 3), sample(records, 6)) == (list("ace"), list("abcdef"))


@pytest.mark.parametrize(
    ("ours", "words"),
    [
        (record([1 + 1e-9], "assert 3 < 2"), "same minimum"),
        (record([0.9], "AssertionError"), "lower minimum"),
        (record([1.1], "AssertionError"), "higher minimum"),
        (record([1.0], "SolverError: failed"), "SolverError"),
        (None, "ended before"),
    ],
)
def test_a_failure_is_told_by_its_objectives_only_if_the_solves_succeeded(ours, words):
    assert words in cause(record(), ours)
