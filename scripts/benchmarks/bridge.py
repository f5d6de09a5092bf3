"""Exotics priced by `bridge_to_market` on Heston's markets, beside flat and local volatility."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import QuantLib as ql

from hedging import bridge_to_market
from scripts.benchmarks.chains import Rows, in_two_processes
from scripts.heston import Array
from scripts.heston_exotics import DATES, MARKETS, SPOT, TODAY, HestonMarket, payoffs
from scripts.tables import markdown

SEEDS = (11, 12, 13)
TRUE_PATHS, RIVAL_PATHS = 200_000, 100_000
MAIN = [
    "down-and-in put",
    "down-and-out put",
    "up-and-out call",
    "Asian",
    "lookback",
    "autocallable",
]
METHODS = ["the bridge", "flat volatility", "local volatility"]


def known_prices() -> Iterator[str]:
    cases = [(name, seed) for name in MARKETS for seed in SEEDS]
    errors = in_two_processes(_errors, cases)
    main = errors[errors["claim"].isin(MAIN)]
    rows = [[name, *_mean_and_worst(own)] for name, own in main.groupby("market", sort=False)]
    rows.append(["all", *_mean_and_worst(main)])
    yield markdown(["mean and worst error, % of the spot", *METHODS], rows)
    rows = [
        [claim, f"{own['true'].mean():.2f}", *_mean_and_worst(own)]
        for claim, own in errors.groupby("claim", sort=False)
    ]
    yield markdown(["by claim", "true price", *METHODS], rows)


def _mean_and_worst(errors: pd.DataFrame) -> list[str]:
    return [f"{errors[x].abs().mean():.2f}; {errors[x].abs().max():.2f}" for x in METHODS]


def _errors(name: str, seed: int) -> Rows:
    market, rng = HestonMarket(*MARKETS[name], TRUE_PATHS, seed), np.random.default_rng(seed)
    chain = market.chain()
    bridge = bridge_to_market(market.prices, chain, until=DATES[-1], rate=0.0)
    found = payoffs(bridge.paths[..., 0].numpy())
    at_the_money = market.spread(252)
    flat = payoffs(_simulated(lambda step, spots: at_the_money + 0 * spots, rng))
    local = payoffs(_simulated(_local_volatility(chain), rng))
    rows = []
    for claim, paid in payoffs(market.paths).items():
        true = paid.mean(dtype=float)
        prices = [bridge.weights.numpy() @ found[claim], flat[claim].mean(), local[claim].mean()]
        errors = {method: price - true for method, price in zip(METHODS, prices, strict=True)}
        rows.append({"market": name, "claim": claim, "true": true, **errors})
    return rows


def _simulated(volatility: Callable[[float, Array], Array], rng: np.random.Generator) -> Array:
    """Daily prices under a volatility by the step and the price, with two Euler steps a day."""
    paths = np.full((253, RIVAL_PATHS), SPOT)
    for step in range(252):
        spots = paths[step]
        for middle in (0.25, 0.75):
            size = volatility(step + middle, spots) / np.sqrt(2 * 252)
            spots = spots * np.exp(size * rng.standard_normal(RIVAL_PATHS) - size**2 / 2)
        paths[step + 1] = spots * SPOT / spots.mean()
    return paths.T


def _local_volatility(chain: pd.DataFrame) -> Callable[[float, Array], Array]:
    """QuantLib's fit of Andreasen and Huge, on a clock on which each step takes one day."""
    today, clock = ql.Date(TODAY.day, TODAY.month, TODAY.year), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    quotes = ql.CalibrationSet()
    for row in chain[(chain["type"] == "call") == (chain["strike"] >= SPOT)].itertuples():
        side, steps = (
            ql.Option.Call if row.type == "call" else ql.Option.Put,
            DATES.get_loc(row.expiry),
        )
        spread = ql.blackFormulaImpliedStdDev(side, row.strike, SPOT, (row.bid + row.ask) / 2)
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(side, row.strike), ql.EuropeanExercise(today + steps)
        )
        quotes.push_back((option, ql.SimpleQuote(spread / np.sqrt(steps / 365))))
    no_interest = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, clock))
    spot = ql.QuoteHandle(ql.SimpleQuote(SPOT))
    fitted = ql.AndreasenHugeVolatilityInterpl(quotes, spot, no_interest, no_interest)
    surface = ql.AndreasenHugeLocalVolAdapter(fitted)
    levels = np.geomspace(chain["strike"].min(), chain["strike"].max(), 200)

    def volatility(step: float, spots: Array) -> Array:
        found = [surface.localVol(step / 365, level, True) for level in levels]
        return np.interp(spots, levels, found) * np.sqrt(252 / 365)

    return volatility
