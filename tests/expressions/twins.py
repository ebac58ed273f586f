from sparsealm.expressions import derivatives, graph, sweeps
from sparsealm.interfaces.ampl.nl import graph as builder
from sparsealm.kernels.plain import recurrence
from sparsealm.kernels.plain import sweeps as plain_sweeps


def use_twins(monkeypatch):
    monkeypatch.setattr(derivatives, "Recurrence", recurrence.Recurrence)
    for module in (builder, graph, derivatives, sweeps):
        for name in vars(module).keys() & {"Operations", "ReverseSweep", "upward", "downward"}:
            monkeypatch.setattr(module, name, getattr(plain_sweeps, name))
