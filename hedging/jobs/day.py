"""A book's day, stage by stage: instruments, markets, scenarios, values, the hedge, and risk."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd

from hedging.books import read_book
from hedging.files import Underlyings, read_chain, source_of
from hedging.hedges import Proxies, exposure_of, first_trade, no_trade_band, trained_hedger
from hedging.instruments import Book
from hedging.jobs.day_inputs import DayTerms, Stated, stated_by_underlying
from hedging.jobs.day_markets import Markets, markets_of
from hedging.jobs.day_options import SHOWN, OptionHedges
from hedging.jobs.day_result import BookHedge, yesterday_of
from hedging.jobs.day_tables import (
    Order,
    Valued,
    hedges_table,
    orders_table,
    positions_table,
    underlyings_table,
    with_tomorrow,
)
from hedging.jobs.day_values import Exotics, outlook_of, valued_book
from hedging.jobs.notes import Notes
from hedging.market import Prices
from hedging.problem import Cleaner, Risk
from hedging.risk import Betas, Yesterday, betas_to, explained, ladder
from hedging.strategies import DeepHedger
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
    hedge_with: str | Sequence[str] = (),
    cost: float = 0.0,
    max_options: int = 0,
    option_cost: float | None = None,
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
            a symbol, or its ``underlying``, ``type``, ``strike`` and ``expiry``. An exotic has
            its other terms besides.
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
        hedge_with: the series of prices that can be traded, by default all. They stand in for the
            other underlyings, by least squares on the history.
        cost: the share of each trade's value that it costs.
        max_options: the most listed contracts from the chain that the orders may use.
        option_cost: the share of its price that an option costs to trade. By default it is half of
            its spread, and 0.01 if it has none.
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
        hedge_with=hedge_with,
        cost=cost,
        max_options=max_options,
        option_cost=option_cost,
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
    if terms.max_options and chain is None:
        raise InputError(
            "Options to hedge with come from the day's chain. Pass it with --quotes or quotes=."
        )
    stated = stated_by_underlying(terms, book, underlyings, book.underlyings)
    traded = terms.traded(underlyings)
    stated |= {name: Stated() for name in traded if name not in stated}
    names = list(stated)
    if yesterday is not None:
        yesterday = _matched(yesterday, prices.today, underlyings)
        # An underlying that has left the book is still needed to explain the day.
        stated |= {x: Stated() for x in yesterday.spots if x not in stated and underlyings.find(x)}
    markets = markets_of(prices, underlyings, book, chain, stated, terms.rate)
    betas = _betas(prices, underlyings, markets, names, terms.beta_to)

    proxies = Proxies.of(markets.closes.frame()[names], traded or names)

    outlook = outlook_of(book, markets, terms)
    earlier_marks = yesterday.marked if yesterday else {}
    valued, exotics = valued_book(
        book, markets, {x: stated[x] for x in names}, outlook, earlier_marks, terms.seed
    )

    orders, choices = _option_orders(book, valued, exotics, terms, traded or names)
    hedged = {name: own.ordering(orders) for name, own in valued.items()}
    trades, hedger, reused = _share_trades(hedged, proxies, terms, earlier)

    positions = positions_table(valued, exotics.marks, outlook)
    hedges = hedges_table(orders, valued, outlook)
    table = underlyings_table(valued, trades, positions, hedges, betas, proxies, trade_terms.cost)
    table, tomorrow = with_tomorrow(table, valued, hedged, trade_terms.cost)
    parts = None
    if yesterday is not None:
        marks = [mark for own in valued.values() for mark in own.marks]
        holdings, closes = table["holding"].to_dict(), markets.closes.frame()
        parts = explained(yesterday, markets.snapshots, marks, exotics.marks, holdings, closes)
    notes = Notes.of_day(
        book,
        markets,
        stated,
        list(valued.values()),
        exotics,
        yesterday,
        terms.rate is None,
        proxies.sentences(table),
    )
    if earlier is not None and not reused:
        notes.add("The earlier hedger had other terms or another risk, so this one is new.")
    least = positions["volatility"][~positions["source"].isin(["expiry", "ended"])].min()
    before = ladder([x.rungs for x in valued.values()], table["spot"] @ table["holding"], least)
    held = table["spot"] @ (table["holding"] + table["trade"])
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
        orders=orders_table(table, orders, book),
        hedges=hedges,
        option_choices=choices,
        positions=positions,
        ladder=ladder([own.rungs for own in hedged.values()], held, least),
        ladder_before=before,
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


def _option_orders(
    book: Book, valued: Mapping[str, Valued], exotics: Exotics, terms: DayTerms, traded: list[str]
) -> tuple[list[Order], pd.DataFrame | None]:
    """The orders in listed options, and what other numbers of them would do."""
    if not any(valued[name].is_live and valued[name].market.chain for name in traded):
        return [], None
    hedges = OptionHedges.of(book, valued, exotics, terms, traded)
    choices = hedges.best(sorted({*SHOWN, terms.max_options}), terms.trade_terms().steps)
    return hedges.orders(choices[terms.max_options], valued), hedges.table(choices)


def _share_trades(
    valued: Mapping[str, Valued], proxies: Proxies, terms: DayTerms, earlier: DeepHedger | None
) -> tuple[list[float], DeepHedger, bool]:
    """Each underlying's trade, their hedger, and whether that began from the ``earlier`` one."""
    exposures = {name: exposure_of(x.greeks, x.course) for name, x in valued.items() if x.is_live}
    # With no option left to hedge, a hedger has nothing to learn.
    first = next(iter(valued.values()))
    problems = list(exposures.values()) or [exposure_of(first.greeks, first.course)]
    epochs = terms.epochs if exposures else 1
    hedger, reused = trained_hedger(problems, terms.trade_terms(), earlier, terms.seed, epochs)

    def trade(name: str, holding: float) -> float:
        return first_trade(hedger, exposures[name], holding) if name in exposures else 0.0 - holding

    def trades_called_for(name: str) -> list[float]:
        band = no_trade_band(hedger, exposures[name]) if name in exposures else (0.0, 0.0)
        return [end - valued[name].holding for end in band]

    observed = proxies.ratios.index
    bands = pd.DataFrame(map(trades_called_for, observed), observed, ["low", "high"], dtype=float)
    spots = pd.Series({name: own.market.spot for name, own in valued.items()})
    # What a series holds for the others is not there to hedge its own options.
    spare = pd.Series({name: own.holding for name, own in valued.items()}, dtype=float)
    for name, exposure in exposures.items():
        spare[name] -= exposure.plain_holding
    lent = proxies.nearest(spare, bands, spots)
    trades = [trade(x, own.holding - lent[x]) if x in lent else 0.0 for x, own in valued.items()]
    return trades, hedger, reused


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
