"""The public name of `interfaces/cyipopt`: `import sparsealm.cyipopt as cyipopt`."""

import sys

from ..interfaces import cyipopt as _host
from ..interfaces.cyipopt import *  # noqa: F403  For type checkers.

sys.modules.update(_host.modules_as(__name__))
