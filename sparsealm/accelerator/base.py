"""What the outer loop asks of an accelerator."""

from typing import Protocol

from ..verdict.monitor import Assessment


class Accelerator(Protocol):
    def attempt(self, assessed: Assessment) -> Assessment:
        """Called before every outer iteration. Records its steps and returns the point to go on from.

        That is an optimal point, a better start for the outer loop, or `assessed` itself if the
        accelerator was not triggered or its steps were discarded.
        """
