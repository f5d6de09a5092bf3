"""The discriminative and predictive scores of Yoon, Jarrett and van der Schaar's TimeGAN.

Values are scaled to [0, 1] and cut into windows of 24. Each learner is a GRU with half as many
units as there are channels, trained by Adam on batches of 128: 2,000 of them to tell real windows
from generated ones, and 5,000 to foretell the last channel from the others.
"""

from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd
import torch
from torch import Tensor, nn

from sbts_torch import SBTSSampler, datasets, novelty
from scripts.benchmarks.timing import seeded
from scripts.tables import markdown

FILES = {
    "Stocks": "benchmark_stocks.csv",
    "ETTh1": "benchmark_etth1.csv.gz",
    "Energy": "benchmark_energy.csv.gz",
}
LENGTH, REPEATS = 24, 2


def _trained(
    inputs: int, units: int, batches: int, loss: Callable[[Callable[[Tensor], Tensor]], Tensor]
) -> Callable[[Tensor], Tensor]:
    cell, head = nn.GRU(inputs, units, batch_first=True), nn.Linear(units, 1)
    optimizer = torch.optim.Adam([*cell.parameters(), *head.parameters()])

    def model(windows: Tensor) -> Tensor:
        return head(cell(windows)[0])[..., 0]

    for _ in range(batches):
        optimizer.zero_grad()
        loss(model).backward()
        optimizer.step()
    return model


def _batch(windows: Tensor) -> Tensor:
    return windows[torch.randint(len(windows), (128,))]


def discriminative(real: Tensor, made: Tensor) -> float:
    cut, channels = int(0.8 * len(real)), real.shape[2]
    real, made = (x[torch.randperm(len(x))] for x in (real, made))
    sides = torch.tensor([1.0, -1.0]).repeat_interleave(128)
    model = _trained(
        channels,
        channels // 2,
        2000,
        lambda f: (
            2
            * nn.functional.softplus(
                -sides * f(torch.cat([_batch(real[:cut]), _batch(made[:cut])]))[:, -1]
            ).mean()
        ),
    )
    right = torch.cat([model(real[cut:])[:, -1] > 0, model(made[cut:])[:, -1] <= 0])
    return abs(float(right.float().mean()) - 0.5)


def predictive(real: Tensor, made: Tensor) -> float:
    def error(model: Callable[[Tensor], Tensor], windows: Tensor) -> Tensor:
        return (model(windows[:, :-1, :-1]).sigmoid() - windows[:, 1:, -1]).abs().mean()

    channels = real.shape[2]
    return float(
        error(
            _trained(channels - 1, channels // 2, 5000, lambda f: error(f, _batch(made))), real
        ).detach()
    )


def _generated(frame: pd.DataFrame, count: int) -> Tensor:
    """The first value of each window is generated too, so none is a training value."""
    return SBTSSampler.from_series(frame).sample(
        count, LENGTH, generator=seeded(0), random_start=True
    )[:, 1:]


def _novelty(frame: pd.DataFrame) -> float:
    """Of the windows' moves, learnt on the first 70% and set beside those of the rest."""
    cut, size = int(0.7 * len(frame)), torch.tensor(frame.diff().std().to_numpy())

    def shapes(windows: Tensor) -> Tensor:
        moves = windows.diff(dim=1) / size
        return (moves / moves.square().mean((1, 2), keepdim=True).sqrt()).nan_to_num()

    known, fresh = (datasets.windows(x, LENGTH - 1).tensors[0] for x in (frame[:cut], frame[cut:]))
    return novelty(
        shapes(_generated(frame[:cut], 1000)), shapes(known), shapes(fresh[:: len(fresh) // 1000])
    ).ratio


def standard_scores(folder: Path) -> Iterator[str]:
    rows = []
    for name, file in FILES.items():
        frame = pd.read_csv(folder / file, index_col=0, parse_dates=True).astype(float)
        real = datasets.windows(frame, LENGTH - 1).tensors[0]
        low, high = real.amin((0, 1)), real.amax((0, 1))
        real, made = (
            ((x - low) / (high - low)).float() for x in (real, _generated(frame, len(real)))
        )
        torch.manual_seed(0)
        told = ", ".join(f"{discriminative(real, made):.3f}" for _ in range(REPEATS))
        rows.append([name, told, f"{predictive(real, made):.3f}", f"{_novelty(frame):.2f}"])
    yield markdown(["data", f"discriminative, {REPEATS} runs", "predictive", "novelty"], rows)
