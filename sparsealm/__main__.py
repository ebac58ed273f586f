"""`python -m sparsealm` is the command `sparsealm`."""

import sys

from .interfaces.ampl.cli import main

if __name__ == "__main__":
    sys.exit(main())
