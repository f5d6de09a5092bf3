"""A book's day, stage by stage: instruments, markets, scenarios, values, the hedge, and risk."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd

from hedging.files import Underlyings, read_book, read_chain, source_of
from hedging.hedges import exposure_of, first_trade, trained_hedger
from hedging.instruments import Book, Option, named
from hedging.jobs.day_inputs import DayTerms, Stated, stated_by_underlying
from hedging.jobs.day_markets import Markets, about, markets_of
from hedging.jobs.day_result import GREEKS, BookHedge, yesterday_of
from hedging.jobs.day_tables import Valued, orders_table, positions_table
from hedging.jobs.notes import Notes
from hedging.market import Prices, Snapshot
from hedging.problem import Cleaner, Risk
from hedging.risk import Betas, Yesterday, betas_to, explained, ladder, rungs_of, shortfall_shares
from hedging.scenarios import Outlook
from hedging.strategies import DeepHedger
from hedging.valuation import (
    at_forecast,
    is_priced_by_the_contract,
    marked_term_structure,
    market_mark,
    next_close,
)
from sbts_torch.errors import InputError

BENCHMARKS = ("SPY", "SPX", "QQQ", "NDX")
"""By default, deltas are weighted by their betas to the first of these that the prices have."""


def hedge_book(
    prices: Any,
    book: pd.DataFrame | str | PathLike[str],
    *,
    holding: float | Mapping[str, float] = 0.0,
    rate: float | None = None,
    quotes: pd.DataFrame | str | PathLike[str] | None = None,
    dividend_yield: float | Mapping[str, float] = 0.0,
    dividends: Mapping[Any, Any] | None = None,
    earnings: Mapping[str, Any] | None = None,
    previous: BookHedge | str | PathLike[str] | None = None,
    ticker: str | Sequence[str] = (),
    multiplier: float | None = None,
    beta_to: str | None = None,
    cost: float = 0.0,
    risk: Risk | None = None,
    rebalance_every: int = 1,
    hedger: DeepHedger | None = None,
    seed: int = 0,
    keep: bool = False,
) -> BookHedge:
    """Mark a book of options on the last date of ``prices``, and find its risks and its trades.

    Args:
        prices: the closes as they traded, with dates, and with a column for each underlying.
        book: a frame, or a file such as a broker's export. Each row has a ``quantity``, and either
            a symbol, or its ``underlying``, ``type``, ``strike`` and ``expiry``.
        holding: the units held now beside the book's rows of stock, by the underlying's name. For
            a book on one underlying a number will do.
        rate: interest a year, continuously compounded. Only a chain can stand in for it.
        quotes: an option chain with that date's quotes, which then mark the book: a frame, a file
            or a folder.
        dividend_yield: a year, for all underlyings or by name.
        dividends: cash amounts by their ex-dividend dates; for several underlyings, by name first.
        earnings: by the underlying's name, the date of the first close after its next report.
        previous: an earlier day's result or its folder, from which the PnL is explained.
        ticker: keep to this underlying, or to these, and leave out the rows of all others.
        multiplier: the units in one contract, for options whose rows do not say.
        beta_to: the series of prices that deltas are weighted to. By default it is SPY or an index
            if the prices have one, and else the mean of the underlyings.
        cost: the share of each trade's value that it costs.
        risk: of each underlying's PnL as a share of the size of its options. By default squared
            error, and with costs ``Entropic(100)``.
        rebalance_every: the steps from today's trade to the next.
        hedger: an earlier day's, to begin from.
        seed: fixes every draw.
        keep: take every price for data. By default splits are adjusted for, faulty prices are left
            out, and a faulty last one is an error.
    """
    terms = DayTerms(
        holding=holding,
        rate=rate,
        dividend_yield=dividend_yield,
        dividends=dividends,
        earnings=earnings,
        multiplier=multiplier,
        beta_to=beta_to,
        cost=cost,
        risk=risk,
        rebalance_every=rebalance_every,
        seed=seed,
    )
    given = Prices(Prices.by_day(prices), Cleaner(keep))
    underlyings = Underlyings(
        list(given.closes), "", [ticker] if isinstance(ticker, str) else ticker
    )
    held = read_book(source_of("book", book), {}, underlyings, given.today, multiplier)
    chain = None
    if quotes is not None:
        source = source_of("quotes", quotes)
        chain = read_chain(source, {}, False, (), held.underlyings, given.today).quotes
    yesterday = None if previous is None else yesterday_of(previous)
    return run_day(given, underlyings, held, chain, terms, yesterday, hedger)


def run_day(
    prices: Prices,
    underlyings: Underlyings,
    book: Book,
    chain: pd.DataFrame | None,
    terms: DayTerms,
    yesterday: Yesterday | None,
    earlier: DeepHedger | None,
) -> BookHedge:
    """`hedge_book`, for a book and a chain that have been read."""
    trade_terms = terms.trade_terms()
    stated = stated_by_underlying(terms, book, underlyings, book.underlyings)
    names = list(stated)
    if yesterday is not None:
        yesterday = _matched(yesterday, prices.today, underlyings)
        # An underlying that has left the book is still needed to explain the day.
        stated |= {x: Stated() for x in yesterday.spots if x not in stated and underlyings.find(x)}
    markets = markets_of(prices, underlyings, book, chain, stated, terms.rate)
    betas = _betas(prices, underlyings, markets, names, terms.beta_to)

    longest = max(((x.instrument.expiry - prices.today).days for x in book.options), default=0)
    outlook = Outlook(markets.closes, trade_terms.steps, longest, terms.seed)
    earlier_marks = yesterday.marked if yesterday else {}
    valued = []
    for name in names:
        with about(name, names):
            valued.append(
                _valued(book, markets.snapshots[name], stated[name], outlook, earlier_marks)
            )

    # With no option left to hedge, a hedger has nothing to learn.
    exposures = [each.exposure for each in valued if each.has_live_options]
    epochs = terms.epochs if exposures else 1
    exposures = exposures or [valued[0].exposure]
    hedger, reused = trained_hedger(exposures, trade_terms, earlier, terms.seed, epochs)
    trades = [
        first_trade(hedger, x.exposure, x.holding) if x.has_live_options else 0.0 - x.holding
        for x in valued
    ]

    positions = positions_table(valued)
    table, tomorrow = _by_underlying(valued, trades, positions, betas, trade_terms.cost)
    marks = [mark for each in valued for mark in each.marks]
    parts = None
    if yesterday is not None:
        holdings = table["holding"].to_dict()
        parts = explained(yesterday, markets.snapshots, marks, holdings, markets.closes.frame())
    notes = Notes.of_day(book, markets, stated, valued, yesterday, terms.rate is None)
    if earlier is not None and not reused:
        notes.add("The earlier hedger had other terms or another risk, so this one is new.")
    of_one = ("spot", "delta", "gamma", "holding", "trade", "delta_trade")
    figures: dict[str, Any] = {
        x: float(table[x].item()) if len(names) == 1 else None for x in of_one
    }
    figures |= {x: float(table[x].sum()) for x in ("value", "vega", "theta", "rho", "cost")}
    return BookHedge(
        date=prices.today,
        rate=markets.rate,
        **figures,
        notes=notes.sentences,
        omissions=notes.omissions,
        underlyings=table,
        orders=orders_table(table, book),
        positions=positions,
        ladder=ladder(
            [each.rungs for each in valued],
            table["spot"] @ (table["holding"] + table["trade"]),
            min((x.volatility for x in marks if x.formula.days > 0), default=1.0),
        ),
        tomorrow=tomorrow,
        betas=betas,
        previous_date=yesterday and yesterday.date,
        explained_by_underlying=parts,
        hedger=hedger,
    )


def _matched(yesterday: Yesterday, today: pd.Timestamp, underlyings: Underlyings) -> Yesterday:
    """That day, on the underlyings that today's job keeps to, and under today's names."""
    if yesterday.date > today:
        raise InputError(
            f"The previous result is of {yesterday.date.date()}, and the prices end on "
            f"{today.date()}. Pass an earlier day's."
        )
    kept = [name for name in yesterday.spots if underlyings.is_kept(name)]
    names = {name: underlyings.find(name) for name in kept}
    if not any(names.values()):
        raise InputError(
            f"The previous result is on {', '.join(list(yesterday.spots)[:6])}, and the prices "
            f"have {underlyings.listed()}. Pass the same book's."
        )
    return yesterday.renamed({name: found or name for name, found in names.items()})


def _valued(
    book: Book, market: Snapshot, stated: Stated, outlook: Outlook, previous: Mapping[Option, float]
) -> Valued:
    """The market's marks come first, since they say what the scenarios must allow for."""
    name, positions = market.name, book.options_on(market.name)
    marked = [market_mark(x, market, previous.get(x.instrument)) for x in positions]
    for mark in filter(None, marked):
        if is_priced_by_the_contract(
            mark, market.spot, outlook.volatility(name, mark.formula.days)
        ):
            raise InputError(
                f"{book.name}, {named([mark.position])}: the price implies a volatility of "
                f"{mark.volatility:.0%}, and looks like a whole contract's. Give it for one unit."
            )
    quotes = market.quotes()
    implied = quotes.smiles.at_the_money() if quotes else {}
    implied = implied or marked_term_structure(filter(None, marked), market.spot)
    is_ahead = stated.earnings is not None and stated.earnings > market.stated.today
    news = outlook.news(name, implied, stated.earnings if is_ahead else None)
    stretch = outlook.stretch(name, implied, news)
    lives = [market.stated.days_to(position.instrument.expiry) for position in positions]
    forecasts = [outlook.volatility(name, days, news) for days in lives]
    marks = [
        mark or at_forecast(position, market, forecast)
        for position, mark, forecast in zip(positions, marked, forecasts, strict=True)
    ]
    course = outlook.course(market, stretch, news)
    return Valued(
        market=market,
        holding=stated.holding,
        marks=marks,
        forecasts=forecasts,
        risks=[mark.risks(market.spot) for mark in marks],
        rungs=rungs_of(marks, market.spot),
        news=news,
        stretch=stretch,
        exposure=exposure_of(marks, course),
        options_pnl=next_close(marks, 0.0, course),
        unit_pnl=next_close([], 1.0, course),
    )


def _betas(
    prices: Prices, underlyings: Underlyings, markets: Markets, names: list[str], given: str | None
) -> Betas:
    closes = markets.closes.frame()
    if given is not None and underlyings.find(given) is None:
        raise InputError(
            f"beta_to is {given!r}, and the prices have {underlyings.listed()}. Pass one of them."
        )
    name = next(filter(None, map(underlyings.find, [given] if given else BENCHMARKS)), None)
    if name is None:
        return betas_to(closes[names], None)
    series = closes[name] if name in closes else prices.series(underlyings.column_of(name))
    return betas_to(closes[names], series.rename(name))


def _by_underlying(
    valued: list[Valued], trades: list[float], positions: pd.DataFrame, betas: Betas, cost: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The result's ``underlyings``, and its ``tomorrow``."""
    names = pd.Index([each.market.name for each in valued], name="underlying")
    table = positions.groupby("underlying")[list(GREEKS)].sum().reindex(names, fill_value=0.0)
    table["holding"] = [each.holding for each in valued]
    table["trade"] = trades
    table["delta_trade"] = 0.0 - table["delta"] - table["holding"]
    table["spot"] = [each.market.spot for each in valued]
    table["cost"] = cost * table["trade"].abs() * table["spot"]
    table["beta"] = betas.by_underlying

    def pnl_after(chosen: pd.Series) -> pd.DataFrame:
        each = {x.market.name: x.tomorrow(chosen[x.market.name], cost) for x in valued}
        return pd.DataFrame(each)

    hedged = pnl_after(table["trade"])
    table["deviation"] = hedged.std()
    table["shortfall"] = shortfall_shares(hedged)
    tomorrow = {
        "with_trade": hedged.sum(axis=1),
        "without_trade": pnl_after(0 * table["trade"]).sum(axis=1),
        "with_delta_trade": pnl_after(table["delta_trade"]).sum(axis=1),
    }
    return table, pd.DataFrame(tomorrow)
