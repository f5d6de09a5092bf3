"""The whole job at the market's prices, from a chain to the figures of its report."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch

from hedging.hedges import listed
from hedging.jobs.with_option import OptionGain, TooFewOptionsError, option_gain
from hedging.market import Chain, QuotedMarket
from hedging.problem import Claim, Estimate, Risk, ratios
from hedging.scenarios import DailyOutlooks
from sbts_torch.base import keyed_generator
from sbts_torch.errors import InputError

OVERLAP = 4
"""A day's errors are all alike, and those of neighbouring days share their volatility."""


@dataclass(frozen=True)
class Gains:
    """Ratios of mean squared errors: ``generated`` over each rival, and the delta over each."""

    quotes: int
    periods: int
    generated_over: dict[str, Estimate]
    delta_over: dict[str, Estimate]

    def to_plain(self) -> dict[str, Any]:
        """Each one's fall in error against the delta; ``lead`` is ours less Hull and White's."""
        falls = {name: [1 - 1 / x for x in each] for name, each in self.delta_over.items()}
        ratio, theirs = self.generated_over["hull_white"], 1 - falls["hull_white"][0]
        falls["lead"] = [theirs * (1 - x) for x in (ratio.value, ratio.high, ratio.low)]
        plain: dict[str, Any] = {"quotes": self.quotes, "independent_periods": self.periods}
        plain |= {name: Estimate(*each)._asdict() for name, each in falls.items()}
        return plain | {"generated_over": {k: x._asdict() for k, x in self.generated_over.items()}}


@dataclass(frozen=True)
class Study:
    """``gains`` are by grouping and group. ``claim`` is a reason if it cannot be tested."""

    outlooks: DailyOutlooks
    positions: pd.DataFrame
    gains: dict[str, dict[str, Gains]]
    claim: OptionGain | str

    @property
    def market(self) -> QuotedMarket:
        """The chain, with its surface on each date."""
        return self.outlooks.market


def run_study(
    chain: Chain,
    cut: int,
    claim: Claim,
    risk: Risk,
    track: Callable[[list[int]], Iterable[int]],
    *,
    seed: int,
    **settings: Any,
) -> Study:
    rows = chain.quotes["row"]
    if (days := rows[listed.judged(chain.quotes) & (rows >= cut)].nunique()) < 10:
        raise InputError(
            f"Options are quoted on two successive dates {days} times in the test, and 10 are "
            "needed. Pass an earlier --test-from, or a longer chain."
        )
    outlooks = DailyOutlooks(QuotedMarket(chain, cut), seed)
    positions = listed.positions(outlooks, track)
    try:
        gain: OptionGain | str = option_gain(outlooks, claim, risk, seed=seed, **settings)
    except TooFewOptionsError as error:
        gain = str(error)
    return Study(outlooks, positions, grouped_gains(chain, positions, seed), gain)


def grouped_gains(chain: Chain, positions: pd.DataFrame, seed: int) -> dict[str, dict[str, Gains]]:
    squares = listed.errors(chain, positions) ** 2
    quotes = chain.quotes.loc[squares.index]
    groupings = {
        "type": pd.Series(np.where(quotes["call"], "calls", "puts"), quotes.index),
        "moneyness": pd.cut(
            quotes["delta"].abs(),
            [0, 0.25, 0.45, 0.55, 0.75, 1],
            labels=[
                f"delta {x}"
                for x in ("to 0.25", "0.25 to 0.45", "0.45 to 0.55", "0.55 to 0.75", "from 0.75")
            ],
        ),
        "maturity": pd.cut(
            365 * quotes["years"],
            [0, 30.5, 60.5, 120.5, np.inf],
            labels=["to 30 days", "31 to 60 days", "61 to 120 days", "over 120 days"],
        ),
        "year": quotes["date"].dt.year,
    }
    found: dict[str, dict[str, Gains]] = {name: {} for name in groupings}
    for name, labels in groupings.items():
        for label, part in squares.groupby(labels, observed=True):
            daily = part.groupby(quotes["row"]).sum()
            if len(daily) >= 10:
                found[name][str(label)] = Gains(
                    len(part),
                    len(daily) // OVERLAP,
                    *(_over_others(daily, first, seed) for first in ("generated", "delta")),
                )
    return found


def _over_others(daily: pd.DataFrame, first: str, seed: int) -> dict[str, Estimate]:
    others = list(daily.columns.drop(first))
    sums = torch.tensor(daily[[first, *others]].to_numpy().copy(), device="cpu")
    found = ratios(lambda rows: sums[rows].sum(0), len(sums), OVERLAP, keyed_generator(seed))
    return dict(zip(others, found, strict=True))
