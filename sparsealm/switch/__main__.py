"""Runs Python with sparsealm in IPOPT's place.

usage: python -m sparsealm.switch script.py [arguments]
       python -m sparsealm.switch -m pytest [arguments]

All that follows `sparsealm.switch` goes to Python as it is.
"""

import os
import re
import subprocess
import sys
from contextlib import ExitStack
from itertools import takewhile

from .changes import prepend
from .imports import STARTUP


def main(words: list[str]) -> int | str:
    if not words or words[0] in ("-h", "--help"):
        print(__doc__, file=sys.stdout if words else sys.stderr)
        return 0 if words else 2
    flags = takewhile(re.compile(r"-(?![cm])").match, words)
    if isolating := [flag for flag in flags if re.match(r"-[bBdiOPqsuvx]*[EIS]", flag)]:
        return f"sparsealm.switch: {isolating[0]} would make Python skip the switch, which PYTHONPATH brings"
    with ExitStack() as changes:
        prepend(changes, "PYTHONPATH", STARTUP)
        if os.name == "posix":  # Signals and the exit code are then the script's own.
            os.execv(sys.executable, [sys.executable, *words])
        return subprocess.call([sys.executable, *words])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
