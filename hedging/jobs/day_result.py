"""What a book's day gives, and what the next day reads back from it."""

import json
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from hedging.instruments import Option, Position
from hedging.pricing import Risks
from hedging.risk import Betas, HeldExotic, Yesterday, exotic_key
from hedging.strategies import DeepHedger
from sbts_torch.errors import InputError

GREEKS = Risks._fields
"""The value, and its derivatives."""


@dataclass(frozen=True)
class BookHedge:
    """A book's risks at today's marks, and its trades. Money is in the prices' currency.

    ``spot``, ``delta``, ``gamma``, ``holding``, ``trade`` and ``delta_trade`` are those of one
    underlying. For a book on several, or with a proxy beside it, they are None, and
    ``underlyings`` has them.

    Attributes:
        date: of the last price, which is ``spot``.
        rate: the interest a year, as it was passed or as the chain shows it.
        value: of the options, negative if they are owed. The Greeks too leave out the holding.
        delta: in units of the underlying, and ``gamma`` its change for a price rise of 1.
        vega: for one point of volatility, ``theta`` for one calendar day, and ``rho`` for one
            point of interest.
        trade: the units of the underlying to buy now, beside the ``holding`` and any options that
            are ordered.
        delta_trade: the trade that would bring the delta to zero.
        cost: what the trades cost, with the spreads of those options.
        underlyings: all those figures by the underlying's name. It also has each one's ``beta``,
            and the ``deviation`` of its PnL tomorrow and its share of the book's ``shortfall``,
            both after the trade. Its ``ordered_delta`` is that of the options that are ordered.
        orders: what to trade, by ``underlying``, ``type``, ``strike``, ``expiry``, ``quantity``
            and ``price``. An option's quantity is in contracts, and its price includes its cost.
        hedges: the options among those orders, with their multipliers, Greeks and costs.
        option_choices: with a chain, a row for 0, 1, 2 and 5 options and for ``max_options``: their
            ``cost``, tomorrow's ``deviation`` with the best hedge in shares, the same ``to_expiry``
            for a book with exotics, and the ``contracts``.
        positions: the book's options, with each one's mark, its source and its share of the risks,
            and the generator's ``forecast`` of the volatility to its expiry. An exotic has its
            ``terms`` in words, its price's Monte Carlo ``error``, and a row for each underlying.
        ladder: the PnL of the book and the holdings after the trades, by the share that all prices
            move (rows) and by the points added to every volatility (columns). ``ladder_before`` is
            that without the trades.
        tomorrow: the whole book's PnL by the next close on each generated path: ``with_trade``,
            ``without_trade`` and ``with_delta_trade``, each net of its cost.
        explained: with ``previous``, the change in the options' value since then: ``delta``,
            ``gamma``, ``vega``, ``theta``, ``new_trades`` and ``rest``, which sum to ``total``;
            and the PnL of the ``shares``. ``explained_by_underlying`` has a row for each.
        notes: what the figures rest on, in sentences. ``omissions`` are those of them that tell
            of something that was left out.
        hedger: for the next day's run to begin from.
    """

    date: pd.Timestamp
    rate: float
    spot: float | None
    value: float
    delta: float | None
    gamma: float | None
    vega: float
    theta: float
    rho: float
    holding: float | None
    trade: float | None
    delta_trade: float | None
    cost: float
    notes: list[str]
    omissions: list[str] = field(repr=False)
    underlyings: pd.DataFrame = field(repr=False)
    orders: pd.DataFrame = field(repr=False)
    hedges: pd.DataFrame = field(repr=False)
    option_choices: pd.DataFrame | None = field(repr=False)
    positions: pd.DataFrame = field(repr=False)
    ladder: pd.DataFrame = field(repr=False)
    ladder_before: pd.DataFrame = field(repr=False)
    tomorrow: pd.DataFrame = field(repr=False)
    betas: Betas = field(repr=False)
    previous_date: pd.Timestamp | None = field(repr=False)
    explained_by_underlying: pd.DataFrame | None = field(repr=False)
    hedger: DeepHedger = field(repr=False)

    @property
    def explained(self) -> pd.Series | None:
        """The parts of the change in value since the ``previous`` day, for the whole book."""
        parts = self.explained_by_underlying
        return None if parts is None else parts.sum()

    @property
    def vega_by_expiry(self) -> pd.DataFrame:
        """The options' vega, with a row for each expiry and a column for each underlying."""
        vegas = self.positions.groupby(["expiry", "underlying"], sort=True)["vega"].sum()
        return vegas.unstack(fill_value=0.0)

    @property
    def beta_weighted_delta(self) -> pd.Series:
        """What the options and the holdings gain if the benchmark rises by 1%.

        It has a value for before the trades, and one for after them.
        """
        own = self.underlyings
        worth = own["beta"] * own["spot"] / 100
        before = own["delta"] + own["holding"]
        return pd.Series(
            {
                "before": worth @ before,
                "after": worth @ (before + own["trade"] + own["ordered_delta"]),
            }
        )


def yesterday_of(previous: Any) -> Yesterday:
    """What an earlier day's result, or the folder that the command wrote it to, says of it."""
    if isinstance(previous, BookHedge):
        return _yesterday(
            previous.date, previous.underlyings, previous.positions.reset_index(), previous.hedges
        )
    if not isinstance(previous, str | PathLike):
        raise InputError("previous is not a day's result. Pass that of hedge_book, or its folder.")
    file = Path(previous) / "results.json" if Path(previous).is_dir() else Path(previous)
    try:
        results = json.loads(file.read_bytes())
        underlyings = pd.DataFrame.from_dict(results["underlyings"], orient="index")
        return _yesterday(
            results["date"],
            underlyings,
            *(pd.DataFrame(results[name]) for name in ("positions", "hedges")),
        )
    except (OSError, KeyError, TypeError, ValueError, AttributeError):
        raise InputError(
            f"{previous} has no results of a book's day with its underlyings. Pass the folder that "
            "such a run wrote, or write one with --as-of."
        ) from None


def _yesterday(
    date: Any, underlyings: pd.DataFrame, positions: pd.DataFrame, hedges: pd.DataFrame
) -> Yesterday:
    rows = list(positions.itertuples())
    listed = [row for row in rows if row.style != "exotic"]
    spots, holdings, trades = (underlyings[x].to_dict() for x in ("spot", "holding", "trade"))
    return Yesterday(
        date=pd.Timestamp(date),
        spots=spots,
        holdings=holdings,
        trades=trades,
        options=list(map(_option, listed)),
        ordered=list(map(_option, hedges.itertuples())),
        exotics=[_exotic(row) for row in rows if row.style == "exotic"],
        marked={_option(x)[0].instrument: x.volatility for x in listed if x.source != "generator"},
    )


def _option(row: Any) -> tuple[Position[Option], Risks]:
    side, is_american = 1 if row.type == "call" else -1, row.style == "american"
    expiry = pd.Timestamp(row.expiry)
    option = Option(row.underlying, side, row.strike, expiry, is_american, row.root)
    position = Position(option, row.quantity, row.multiplier, volatility=row.volatility)
    return position, Risks(*(getattr(row, name) for name in GREEKS))


def _exotic(row: Any) -> HeldExotic:
    expiry = pd.Timestamp(row.expiry)
    key = exotic_key(row.type, row.strike, expiry, row.terms)
    risks = Risks(*(getattr(row, name) for name in GREEKS))
    return HeldExotic(
        row.underlying, key, expiry, row.quantity * row.multiplier, row.volatility, risks
    )
