"""Each listed option hedged for a day with the underlying, marked at the next day's quote."""

from collections.abc import Callable, Iterable
from itertools import product

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hedging.quotes.chain import Chain
from hedging.quotes.scenarios import OptionMarket
from sbts_torch.base import decayed_sums, keyed_generator

SCENARIOS = 500
LESSONS = 750
"""The training dates on which the generated hedge is tried, to learn how far it is off."""
HALF_LIVES, TRUST = (15.0, 30.0, 60.0, 250.0, 1e9), (3.0, 15.0, 60.0, 250.0, 2000.0)
"""Of that lesson's memory, and the days of evidence that the generated hedge is worth beside it."""
STRATEGIES = ("generated", "delta", "hull_white")


def judged(quotes: pd.DataFrame) -> pd.Series:
    """As Hull and White do: two weeks to run, a delta from 0.05 to 0.95, and a next quote."""
    return (
        quotes["change"].notna()
        & (quotes["years"] >= 14 / 365)
        & quotes["delta"].abs().between(0.05, 0.95)
    )


def errors(chain: Chain, positions: pd.DataFrame) -> pd.DataFrame:
    """``(ΔC - h ΔS) / S`` of each strategy, for the judged quotes among ``positions``."""
    quotes = chain.quotes.loc[positions.index]
    quotes = quotes[judged(quotes)]
    move = chain.spot.to_numpy()[quotes["row"] + 1] - quotes["spot"]
    held = positions.loc[quotes.index, list(STRATEGIES)]
    return held.mul(move, axis=0).rsub(quotes["change"], axis=0).div(quotes["spot"], axis=0)


def positions(
    market: OptionMarket, seed: int, track: Callable[[list[int]], Iterable[int]] = iter
) -> pd.DataFrame:
    """Each strategy's units of the underlying against one short option, for the test's quotes."""
    chain, cut = market.chain, market.cut
    row, delta = chain.column("row").long(), chain.column("delta")
    dates = row.unique()
    start = int(dates[dates < cut][-LESSONS:][0].clamp(min=market.first + 20))
    generated = _least_variance(market, dates[dates >= start].tolist(), seed, track)
    move = torch.nn.functional.pad(market.spot.diff() / market.spot[:-1], (0, 1))[row]
    left = (chain.column("change") / chain.column("spot") - delta * move).nan_to_num()
    known = torch.tensor(judged(chain.quotes).to_numpy().copy(), device="cpu")
    shape = chain.column("density")[:, None] * torch.stack(
        [torch.ones_like(delta), delta, delta.square()], 1
    )
    rival, ours = delta.clone(), delta.clone()
    for side in (1, -1):
        own = chain.column("side") == side
        # A training quote's next day must be a training day too.
        lessons = own & known & (row < cut - 1)
        if lessons.sum() >= 10:
            fitted = torch.linalg.lstsq(
                (shape * move[:, None])[lessons], left[lessons, None], driver="gelsd"
            )
            rival[own] += (shape[own] @ fitted.solution)[:, 0]
        own &= row >= start
        gain = (generated - delta)[own].nan_to_num()
        terms = torch.cat(
            [gain[:, None], shape[own], shape[own, :2] / market.factors[row[own], :1].exp()], 1
        )
        outcome = (move * known)[own]
        missed = (left * known)[own] - gain * outcome
        (plain, losses), (richer, others) = (
            _lesson(row[own], x * outcome[:, None], missed, len(market.spot), cut)
            for x in (terms[:, :4], terms)
        )
        # The last terms let the lesson depend on the level of volatility, if that clearly pays.
        better = losses - others
        slopes = richer if better.mean() > better.std() / len(better) ** 0.5 else plain
        ours[own] += gain + (terms[:, : slopes.shape[1]] * slopes[row[own]]).sum(1)
    found = pd.DataFrame(
        dict(zip(STRATEGIES, (x.numpy() for x in (ours, delta, rival)), strict=True))
    )
    return found[(row >= cut).numpy()]


def _least_variance(
    market: OptionMarket, dates: list[int], seed: int, track: Callable[[list[int]], Iterable[int]]
) -> Tensor:
    """The slope of each option's price on the spot's, over generated next days."""
    chain = market.chain
    rows = chain.quotes["row"].to_numpy()
    slopes = torch.full((len(rows),), torch.nan, dtype=torch.float64, device="cpu")
    for date in track(dates):
        if market.surfaces.factors[date, 0].isnan():
            continue
        some = slice(*np.searchsorted(rows, [date, date + 1]))
        spot, factors = market.paths(date, SCENARIOS, 1, keyed_generator(seed, 3, date))
        # Each day and its mirror image: a few dates' skewness is noise, which gamma would magnify.
        move, shift = (
            torch.cat([x - x.mean(0), x.mean(0) - x]) for x in (spot[:, 1], factors[:, 1])
        )
        contracts = market.contracts.at(some)
        elapsed = (contracts.years / 2).clamp(max=market.interval)
        prices = market.prices(
            contracts, (spot[0, 0] + move)[:, None], (factors[0, 0] + shift)[:, None], elapsed
        )
        slopes[some] = move @ prices / move.square().sum()
    return slopes


def _lesson(
    row: Tensor, design: Tensor, errors: Tensor, days: int, cut: int
) -> tuple[Tensor, Tensor]:
    """For each day, the regression of the generated hedge's errors that are known by its close.

    What a surface of few factors misses, the quotes' own errors show. How fast they are forgotten,
    and how much they count, is chosen by how well each training day was foretold. Those days'
    losses are the second result.
    """
    size = design.shape[1]
    grams = design.new_zeros(days, size, size).index_add_(
        0, row, design[:, :, None] * design[:, None]
    )
    moments = design.new_zeros(days, size).index_add_(0, row, design * errors[:, None])
    sizes = grams.diagonal(dim1=1, dim2=2).sum(1)[: cut - 1]
    if not sizes.any():
        return torch.zeros_like(moments), sizes.new_zeros(2)
    usual = grams[: cut - 1].sum(0) / (sizes > 0).sum()
    usual = usual + 1e-6 * usual.diag().diag() + 1e-20 * torch.eye(size, device="cpu")
    trials = []
    for life, trust in product(HALF_LIVES, TRUST):
        gram, moment = (decayed_sums(x, 0.5 ** (1 / life)) for x in (grams, moments))
        # A day's error is known only at the next close.
        slopes = torch.nn.functional.pad(
            torch.linalg.solve(gram + trust * usual, moment)[:-1], (0, 0, 1, 0)
        )
        losses = torch.einsum("di,dij,dj->d", slopes, grams, slopes) - 2 * (slopes * moments).sum(1)
        losses = losses[: cut - 1][sizes > 0]
        trials.append(
            (
                float(losses.mean() + 0.5 * losses.std().nan_to_num() / len(losses) ** 0.5),
                slopes,
                losses,
            )
        )
    return min(trials, key=lambda trial: trial[0])[1:]
