"""Models written for other libraries, turned into the arguments of a `Problem`.

`Problem`'s own constructors call these, and so hand the class down as `build`.
"""

from collections.abc import Callable
from typing import TypeVar

Built = TypeVar("Built")
Build = Callable[..., Built]
