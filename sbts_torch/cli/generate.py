"""The work of ``sbts generate``: blocks of paths, streamed to one file or to a rank's shard."""

import hashlib
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from sbts_torch import __version__
from sbts_torch.base import checks, continued, keyed_generator, periods_per_year
from sbts_torch.channels import History, Level, Price, frame_of
from sbts_torch.cli import common
from sbts_torch.cli.choices import cleaned_prices, kinds_of, read_scenario, yearly
from sbts_torch.cli.shards import Shard
from sbts_torch.errors import InputError
from sbts_torch.sampling import SBTSSampler
from sbts_torch.storage import Block, check_output, check_paths_fit, replacing_all, write_paths

BLOCK_VALUES = 1 << 23
CHART_VALUES = 1 << 22
MOST_CHARTED, MOST_WORKERS = 64, 4


@dataclass(frozen=True)
class Order:
    file: Path | None
    reading: common.Reading
    out: Path
    chart: Path | None
    paths: int
    steps: int
    growth: float | None
    log: bool | None
    device: str
    channels: list[str] | None = None
    bars: bool = False
    given: Path | None = None
    exchange: str | None = None

    def block_size(self, channels: int) -> int:
        """Paths that share a generator. No rank count enters it, so none changes the paths."""
        # Sixteen blocks or more, unless they would be so small that each step is all overhead.
        small = min(self.paths // min(max(512 // self.steps, 2), 16), 1000)
        return max(
            1, min(BLOCK_VALUES // ((self.steps + 1) * channels), max(self.paths // 16, small))
        )

    def fingerprint(self, prices: pd.DataFrame) -> str:
        facts = (
            self.paths,
            self.steps,
            self.growth,
            self.log,
            self.device,
            self.channels,
            self.exchange,
            self.given and self.given.read_bytes(),
            list(prices),
            __version__,
        )
        rows = pd.util.hash_pandas_object(prices).to_numpy().tobytes()
        return hashlib.sha256(repr(facts).encode() + rows).hexdigest()


def _fitted(order: Order, prices: pd.DataFrame, history: History) -> SBTSSampler:
    periods, log, growth = periods_per_year(prices.index), order.log, None
    if order.growth is not None and log is False:
        growth = checks.number("--growth", order.growth) / periods
    elif order.growth is not None:
        growth = yearly("--growth", order.growth, periods)
        if growth and not (prices.min() > 0).all():
            raise InputError(
                "--growth is a share a year, and not every series is a price. Give it to some with "
                "--channel 'NAME=price(growth=...)', or pass --no-log for a change a year."
            )
        log = True if growth else log
    kinds = kinds_of(order.channels, list(prices), periods)
    if order.bars and growth is not None:
        # Volume has no price's growth.
        kinds = {
            name: Price() if prices[name].min() > 0 else Level(low=0)
            for name in prices
            if name.lower().endswith("volume")
        } | kinds
    return SBTSSampler.from_series(
        history, channels=kinds, exchange=order.exchange, log=log, growth=growth
    )


def _ahead(work: Callable[[int], Block], blocks: Iterable[int], workers: int) -> Iterator[Block]:
    """The blocks in order, with no more under way than there are workers."""
    with ThreadPoolExecutor(workers) as pool:
        waiting: deque[Future[Block]] = deque()
        for block in blocks:
            waiting.append(pool.submit(work, block))
            if len(waiting) > workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def generate_paths(order: Order, seed: int | None) -> None:
    check_paths_fit(order.out, 1, order.steps, 1)
    if order.chart and order.chart.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{order.chart} has no known extension. End it in .png, .svg or .pdf.")
    source = common.load(order.file, order.reading, log=order.log, bars=order.bars, every_row=True)
    history = cleaned_prices(source, order.channels, order.log, order.device)
    prices = frame_of(history)
    if order.chart and prices.shape[1] > MOST_CHARTED:
        raise InputError(f"A chart holds {MOST_CHARTED} series at most. Choose some with --ticker.")
    shard = Shard(order.out, order.fingerprint(prices))
    check_output(shard.file, order.file)
    seed = common.reported(shard.agreed_seed(seed))
    if shard.is_finished(seed):
        common.say(f"Kept {shard.file}, which is finished")
        return
    size = order.block_size(prices.shape[1])
    blocks = shard.share(-(-order.paths // size))
    numbers = range(min(blocks.start * size, order.paths), min(blocks.stop * size, order.paths))
    check_paths_fit(order.out, len(numbers), order.steps, prices.shape[1])
    dates, charted = continued(prices.index, order.steps, order.exchange), list[Block]()
    # Sums round differently on different numbers of threads, and torchrun changes that number.
    torch.set_num_threads(1)
    sampler = _fitted(order, prices, history)
    for line in sampler.findings():
        common.say(line)
    given = None
    if order.given is not None:
        kinds = zip(prices, sampler.specification().values(), strict=True)
        levels = [name for name, kind in kinds if isinstance(kind, Level)]
        given = read_scenario(order.given, source, history, order.reading, levels)
    # A trial that every rank makes alike warns of absurd paths, however few are asked for.
    # Ranks and blocks have keys of two numbers, so this one is none of theirs.
    sampler.sample(500, min(order.steps, len(prices) // 3), generator=keyed_generator(seed))

    def one(block: int) -> Block:
        count, generator = min(size, order.paths - block * size), keyed_generator(seed, block)
        return sampler.sample(count, order.steps, generator=generator, given=given).cpu().numpy()

    def draw() -> Iterator[Block]:
        # Each block has its own generator, so drawing some side by side changes no path.
        workers = min(os.cpu_count() or 1, MOST_WORKERS) if shard.ranks == 1 and size > 2000 else 1
        for paths in _ahead(one, common.progress(blocks, "Generating"), workers):
            if order.chart and len(charted) * paths.size < CHART_VALUES:
                charted.append(paths)
            yield paths

    charts = [order.chart] if order.chart and shard.rank == 0 else []
    with shard.writing(seed), replacing_all([*charts, shard.file]) as scratches:
        write_paths(scratches[-1], order.out.suffix.lower(), draw(), numbers, dates, list(prices))
        for chart in charts:
            from sbts_torch.report import save_fan_chart

            save_fan_chart(
                scratches[0],
                chart.suffix[1:].lower(),
                prices,
                dates,
                np.concatenate(charted),
                list(prices),
                given,
            )
    common.say(f"Wrote {len(numbers):,} paths of {order.steps:,} steps to {shard.file}")
