"""What every paper's module is given, and what they have in common."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from matplotlib.figure import Figure
from tqdm import tqdm

Item = TypeVar("Item")
Tables = dict[str, str]  # Markdown, by the name that marks its place in docs/papers.md.

# The nearest thing to ALGENCAN, which three of the papers use, without its accelerator.
OUTER_LOOP: dict[str, Any] = {"accelerator": "none", "inner": "truncated-newton"}


@dataclass(frozen=True)
class Setting:
    out: Path
    quick: bool = False
    nl: Path | None = None
    max_size: int = 200
    max_steps: int = 500

    def save(self, figure: Figure, name: str) -> None:
        figure.savefig(self.out / f"{name}.png", dpi=90)


def progress(items: Iterable[Item], label: str) -> Iterable[Item]:
    return tqdm(list(items), desc=label, unit="run", mininterval=1)
