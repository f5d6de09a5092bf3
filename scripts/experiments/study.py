"""One experiment's folder: its finished measurements, its figures and its tables."""

import json
import warnings
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from matplotlib.figure import Figure

from sbts_torch import SBTSWarning
from sbts_torch.cli.common import say
from sbts_torch.storage.atomic import replacing
from scripts.tables import markdown

PAPER = json.loads((Path(__file__).parents[2] / "data" / "paper_figures.json").read_text("utf-8"))


@dataclass(frozen=True)
class Choices:
    """Sizes, and what the paper leaves open. ``shrink`` divides the sizes of experiments 4 to 6."""

    repeats: int = 3
    points: int = 2000
    shrink: int = 1
    unit_steps: bool = False
    noise_variance: float = 0.1
    plane_constant: float = 0.5
    square_factor: float = 8 / 15
    ve_slope: float = 1.0
    vp_rate: float = 2.0


def generator_for(key: str) -> torch.Generator:
    return torch.Generator().manual_seed(zlib.crc32(key.encode()))


class Study:
    def __init__(self, folder: Path, choices: Choices) -> None:
        self.folder, self.choices, self.parts = folder, choices, list[str]()
        self.store = folder / f"measured-{zlib.crc32(repr(choices).encode()):08x}.json"
        self.done: dict[str, Any] = (
            json.loads(self.store.read_text()) if self.store.exists() else {}
        )

    def measure(self, key: str, work: Callable[[torch.Generator], Any]) -> Any:
        """``work``'s JSON-ready result, seeded by ``key`` and kept so that a rerun resumes."""
        if key not in self.done:
            say(f"{self.folder.name}: {key}")
            # The paper's settings draw these warnings; the tables count what they warn of.
            with warnings.catch_warnings(action="ignore", category=SBTSWarning):
                self.done[key] = work(generator_for(key))
            with replacing(self.store) as scratch:
                scratch.write_text(json.dumps(self.done))
        return self.done[key]

    def table(self, title: str, head: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
        self.parts.append(f"{title}\n\n{markdown(head, rows)}\n")

    def figure(self, name: str, figure: Figure) -> None:
        with replacing(self.folder / f"{name}.png") as scratch:
            figure.savefig(scratch, format="png", dpi=90)

    def finish(self) -> str:
        text = "\n".join([f"# {self.folder.name}\n\n{self.choices}\n", *self.parts])
        with replacing(self.folder / "tables.md") as scratch:
            scratch.write_text(text, "utf-8")
        return text
