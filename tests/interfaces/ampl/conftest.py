import os
import shutil
import sys
from pathlib import Path

import pytest

import sparsealm


@pytest.fixture
def command(tmp_path, monkeypatch):
    if not shutil.which("sparsealm"):
        launcher = tmp_path / "sparsealm"
        launcher.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m sparsealm "$@"\n')
        launcher.chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(Path(sparsealm.__file__).parents[1]), prepend=os.pathsep)
    pytest.importorskip("pyomo.common").Executable("sparsealm").rehash()
    # Pyomo gives a command two seconds to say its version, which a busy machine can exceed.
    monkeypatch.setattr("pyomo.contrib.solver.solvers.ipopt.Ipopt._version_timeout", 60)
    return shutil.which("sparsealm")
