"""The day's job from its inputs to its figures."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import torch

from hedging.chains import one_day, read_chain, summary
from hedging.desk.book_file import read_book
from hedging.desk.closes import check_as_traded, cleaned_closes, daily_closes
from hedging.desk.contracts import POINT, Funding
from hedging.desk.marks import Mark, Quotes, mark
from hedging.desk.notes import named, on_marks
from hedging.desk.outlook import Outlook
from hedging.desk.trade import horizon, learn
from hedging.problem import DEFAULT_AVERSION, Cleaner, Entropic, Risk, SquaredError
from hedging.strategies import DeepHedger
from sbts_torch.base import checks
from sbts_torch.channels import tabular
from sbts_torch.errors import DataWarning, InputError

FIGURES = ("value", "delta", "gamma", "vega", "theta")
SPOT_MOVES = (-0.1, -0.05, -0.02, -0.01, 0.0, 0.01, 0.02, 0.05, 0.1)


@dataclass(frozen=True)
class BookHedge:
    """A book's risks at today's marks, and its trade. Money is in the prices' currency.

    Attributes:
        date: of the last price, which is ``spot``.
        value: of the options, negative if they are owed. The Greeks too leave out the holding.
        delta: in units of the underlying, and ``gamma`` its change for a price rise of 1.
        vega: for one point of volatility, and ``theta`` for one calendar day.
        trade: the units of the underlying to buy now, beside the ``holding``.
        delta_trade: the trade that would bring the delta to zero.
        cost: what ``trade`` costs.
        positions: the book's rows, with each one's mark, its source and its share of the risks,
            and the generator's ``forecast`` of the volatility to its expiry.
        ladder: the PnL of the book and the holding after the trade, by the spot's move (rows)
            and by the points added to every volatility (columns).
        tomorrow: the PnL by the next close on each generated path: ``with_trade``,
            ``without_trade`` and ``with_delta_trade``, each net of its cost.
        notes: what the figures rest on, in sentences. ``omissions`` are those of them that tell
            of quotes or dividends that were left out.
        hedger: for the next day's run to begin from.
    """

    date: pd.Timestamp
    spot: float
    value: float
    delta: float
    gamma: float
    vega: float
    theta: float
    holding: float
    trade: float
    delta_trade: float
    cost: float
    notes: list[str]
    omissions: list[str] = field(repr=False)
    positions: pd.DataFrame = field(repr=False)
    ladder: pd.DataFrame = field(repr=False)
    tomorrow: pd.DataFrame = field(repr=False)
    hedger: DeepHedger = field(repr=False)


def hedge_book(
    prices: Any,
    book: pd.DataFrame,
    *,
    holding: float = 0.0,
    rate: float = 0.0,
    quotes: pd.DataFrame | None = None,
    dividend_yield: float = 0.0,
    dividends: Mapping[Any, float] | None = None,
    cost: float = 0.0,
    risk: Risk | None = None,
    rebalance_every: int = 1,
    hedger: DeepHedger | None = None,
    seed: int = 0,
    keep: bool = False,
) -> BookHedge:
    """Mark a book of options on the last date of ``prices``, and find its risks and its trade.

    Args:
        prices: the underlying's closes as they traded, a series or one column, with dates.
        book: ``type``, ``strike``, ``expiry`` and ``quantity``, which is negative if short;
            and if need be ``multiplier``, ``style`` and ``volatility``.
        holding: the units of the underlying held now.
        rate: interest a year, continuously compounded, and ``dividend_yield`` likewise.
        quotes: an option chain with that date's quotes, which then mark the book.
        dividends: cash amounts by their ex-dividend dates.
        cost: the share of each trade's value that it costs.
        risk: of the PnL as a share of the book's size. By default squared error, and
            with costs ``Entropic(100)``.
        rebalance_every: the steps from today's trade to the next.
        hedger: an earlier day's, to begin from.
        seed: fixes every draw.
        keep: take every price for data. By default splits are adjusted for, faulty prices are left
            out, and a faulty last one is an error.
    """
    book, quotes = tabular(book), tabular(quotes)
    for name, frame in {"book": book, "quotes": book if quotes is None else quotes}.items():
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"{name} is a {type(frame).__name__}. Pass a pandas DataFrame.")
    check_as_traded(daily_closes(prices))
    return hedged(
        prices,
        read_book(book, {}),
        None if quotes is None else read_chain(quotes, {}, dated=False),
        holding=holding,
        rate=rate,
        dividend_yield=dividend_yield,
        dividends=dividends,
        cost=cost,
        risk=risk,
        rebalance_every=rebalance_every,
        hedger=hedger,
        seed=seed,
        cleaner=Cleaner(keep),
    )


def hedged(
    prices: Any,
    book: pd.DataFrame,
    chain: pd.DataFrame | None,
    *,
    holding: float,
    rate: float,
    dividend_yield: float,
    dividends: Mapping[Any, float] | None,
    cost: float,
    risk: Risk | None,
    rebalance_every: int,
    hedger: DeepHedger | None,
    seed: int,
    cleaner: Cleaner,
    traded: pd.Series | None = None,
    epochs: int = 16,
) -> BookHedge:
    """`hedge_book`, for a book and a chain that have been read.

    If the ``prices`` are adjusted ones, ``traded`` has the closes as they traded.
    """
    closes, holding = daily_closes(prices), checks.number("holding", holding)
    history = cleaned_closes(closes, traded, book["strike"], chain, cleaner)
    today, spot = closes.index[-1], float(closes.iloc[-1])
    stated, book = _funding(rate, dividend_yield, dividends, today, spot), _dated(book, today, spot)
    cost, seed = checks.number("cost", cost, least=0), checks.whole("seed", seed, 0)
    steps = horizon(checks.whole("rebalance_every", rebalance_every))
    outlook, quotes = Outlook(history, stated, steps, book["days"].max(), seed), None
    notes: list[str] = []
    omissions: list[str] = []
    if chain is not None and book["days"].any():
        usable, left_out = one_day(chain, today, spot, str(closes.name))
        quotes = Quotes(usable, spot, stated, bool((book["style"] == "american").any()))
        count = usable["price"].count()
        notes.append(f"The chain has {count:,} usable quotes; left out: {summary(left_out)}.")
        if any(left_out.values()):
            omissions.append(notes[-1])
    forecasts = {days: outlook.volatility(days) for days in set(book["days"])}
    book = book.assign(forecast=book["days"].map(forecasts))
    marks = [mark(row, stated, quotes) for row in book.itertuples()]
    positions = _positions(book, marks, spot)
    risk = risk or (Entropic(DEFAULT_AVERSION) if cost else SquaredError())
    terms: dict[str, Any] = {"cost": cost, "risk": risk, "rebalance_every": rebalance_every}
    learnt, trade, reused = learn(outlook, marks, holding, rate, hedger, epochs=epochs, **terms)
    notes = on_marks(book.index, marks, quotes, spot) + notes
    if hedger is not None and not reused:
        notes.append("The earlier hedger had other terms or another risk, so this one is new.")
    if past := len(dividends if dividends is not None else ()) - len(stated.dividends):
        notes.append(f"Of the dividends, {past} went ex by {today.date()}, and no longer count.")
        omissions.append(notes[-1])
    totals = {name: float(positions[name].sum()) for name in FIGURES}
    plain = -totals["delta"] - holding
    without, unit = outlook.tomorrow(marks, holding, rate), outlook.tomorrow([], 1, rate)
    tomorrow = {
        name: (without + units * unit - cost * abs(units) * spot).numpy()
        for name, units in {
            "with_trade": trade,
            "without_trade": 0,
            "with_delta_trade": plain,
        }.items()
    }
    return BookHedge(
        today,
        spot,
        **totals,
        holding=holding,
        trade=trade,
        delta_trade=plain,
        cost=cost * abs(trade) * spot,
        notes=notes,
        omissions=omissions,
        positions=positions,
        ladder=_ladder(marks, spot, holding + trade),
        tomorrow=pd.DataFrame(tomorrow),
        hedger=learnt,
    )


def _funding(
    rate: float, dividend_yield: float, dividends: Any, today: pd.Timestamp, spot: float
) -> Funding:
    rates = [
        checks.share(name, checks.number(name, x), 0.3)
        for name, x in {"rate": rate, "dividend_yield": dividend_yield}.items()
    ]
    try:
        pairs = [] if dividends is None else list(dividends.items())
        dates = [pd.Timestamp(str(date)).tz_localize(None).normalize() for date, _ in pairs]
    except (AttributeError, ValueError):
        raise InputError("dividends are not dated. Pass {'YYYY-MM-DD': amount}.") from None
    amounts = [checks.number("A dividend", amount, least=0) for _, amount in pairs]
    ahead = sorted(((d - today).days, x) for d, x in zip(dates, amounts, strict=True) if d > today)
    if sum(amount for _, amount in ahead) > 0.7 * spot:
        raise InputError("The dividends are most of the price. Give them for one unit of it.")
    advice = "Give it for one unit of the underlying, in the price's currency."
    for _, amount in ahead:
        checks.usual("A dividend over the price", amount / spot, 0, 0.15, advice)
    return Funding(rates[0], rates[1], tuple(ahead))


def _dated(book: pd.DataFrame, today: pd.Timestamp, spot: float) -> pd.DataFrame:
    """With each row's ``days`` to expiry."""
    book, name = book.assign(days=(book["expiry"] - today).dt.days), book.attrs["name"]
    faults = {
        f"expired before {today.date()}, the prices' last date. Delete it, or correct its expiry": (
            book["days"] < 0
        ),
        f"expires over 30 years after {today.date()}. Correct its expiry": book["days"] > 30 * 366,
        f"has a strike 20 times off the price, {spot:g}. Give both in one unit": (
            np.abs(np.log(book["strike"] / spot)) > np.log(20)
        ),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"{name}, {named(book.index[rows])}: the option {fault}.")
    if (far := np.abs(np.log(book["strike"] / spot)) > np.log(3)).any():
        warnings.warn(
            f"{name}, {named(book.index[far])}: the strike is far from the price, {spot:g}. Check "
            "the underlying, and any split.",
            DataWarning,
            stacklevel=4,
        )
    return book


def _positions(book: pd.DataFrame, marks: list[Mark], spot: float) -> pd.DataFrame:
    rows = []
    for each, forecast in zip(marks, book["forecast"], strict=True):
        contract, risks = each.contract, each.contract.risks(spot, each.volatility)
        own = {"volatility": each.volatility, "source": each.source, "forecast": forecast}
        own |= {"forward": contract.funding.forward(spot, contract.days), "price": risks["value"]}
        rows.append(own | {name: each.units * risks[name] + 0.0 for name in FIGURES})
    return book.drop(columns=["days", "volatility", "forecast"]).join(
        pd.DataFrame(rows, book.index)
    )


def _ladder(marks: list[Mark], spot: float, holding: float) -> pd.DataFrame:
    live = [each for each in marks if each.contract.days]
    wide = all(each.volatility > 8 * POINT for each in live)
    points = (-5, -2, 0, 2, 5) if wide else (-2, -1, 0, 1, 2)
    moves = spot * torch.tensor(SPOT_MOVES, dtype=torch.float64, device="cpu")[:, None]
    pnl = (holding * moves).repeat(1, len(points))
    for each in live:
        volatility = (each.volatility + POINT * moves.new_tensor(points)).clamp(min=0.001)
        values = each.contract.greeks(spot + moves, volatility).value
        pnl += each.units * (values - values[SPOT_MOVES.index(0), points.index(0)])
    return pd.DataFrame(
        pnl.numpy(), pd.Index(SPOT_MOVES, name="spot"), pd.Index(points, name="volatility")
    )
