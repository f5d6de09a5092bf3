"""A day's valuation: listed options by their formulas, and exotics on a bridge to the market."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd
import torch

from hedging.instruments import Book, Exotic, Option, Position, named
from hedging.jobs.day_inputs import DayTerms, Stated
from hedging.jobs.day_markets import Markets, about
from hedging.jobs.day_tables import Valued
from hedging.market import FARTHEST, Snapshot
from hedging.martingale import MarketBridge, PathSource
from hedging.problem import Autocallable
from hedging.risk import exotic_rungs
from hedging.scenarios import Outlook
from hedging.valuation import (
    ExoticMark,
    Life,
    Source,
    as_quotes,
    at_forecast,
    bridge_mark,
    is_priced_by_the_contract,
    marked_term_structure,
    market_mark,
    settled_mark,
)
from sbts_torch.base import keyed_generator
from sbts_torch.errors import InputError


@dataclass(frozen=True)
class Exotics:
    """The ``marks`` in the book's order, the ``source`` of their paths, and ``notes`` on those."""

    marks: list[ExoticMark]
    source: PathSource
    notes: list[str]


def outlook_of(book: Book, markets: Markets, terms: DayTerms) -> Outlook:
    """The joint paths of the next days, and forecasts up to the book's last expiry."""
    today = markets.closes.given.index[-1]
    expiries = [x.instrument.expiry for name in book.underlyings for x in book.dated_on(name)]
    longest = (max(expiries, default=today) - today).days
    return Outlook(markets.closes, terms.trade_terms().steps, longest, terms.seed)


def valued_book(
    book: Book,
    markets: Markets,
    stated: Mapping[str, Stated],
    outlook: Outlook,
    previous: Mapping[Option, float],
    seed: int,
) -> tuple[dict[str, Valued], Exotics]:
    """All that is held on each underlying of which something is ``stated``, and the exotics."""
    valued = {}
    for name, own in stated.items():
        with about(name, list(stated)):
            valued[name] = _listed(book, markets.snapshots[name], own, outlook, previous)
    exotics = _exotics(book, markets, valued, seed)
    return _with_exotics(valued, exotics.marks), exotics


def _listed(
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
    implied = implied or {
        days: x.volatility
        for x in book.exotics_on(name)
        if x.volatility and (days := market.stated.days_to(x.instrument.expiry)) > 0
    }
    news = outlook.news(name, implied, stated.earnings_after(market.stated.today))
    stretch = outlook.stretch(name, implied, news)
    lives = [market.stated.days_to(position.instrument.expiry) for position in positions]
    marks = [
        mark or at_forecast(position, market, outlook.volatility(name, days, news))
        for position, mark, days in zip(positions, marked, lives, strict=True)
    ]
    course = outlook.course(market, stretch, news)
    return Valued.of(market, stated.holding, news, stretch, course).adding(marks)


def _exotics(book: Book, markets: Markets, valued: Mapping[str, Valued], seed: int) -> Exotics:
    """Exotics that share their underlyings and what marks them share one bridge."""
    source = _source_of(book, markets, valued, seed)
    marks: dict[int, ExoticMark] = {}
    groups: dict[tuple[tuple[str, ...], float | None, int], dict[int, Life]] = {}
    for k, position in enumerate(book.exotics):
        names, life = position.instrument.underlyings, _life_of(position, book, markets, source)
        if (mark := settled_mark(position, life)) is not None:
            marks[k] = mark
            continue
        volatility = None if _is_quoted(names, source) else position.volatility
        # A flat volatility is met at one expiry, since the closes are not evenly spaced.
        key = tuple(sorted(names)), volatility, life.days if volatility else 0
        groups.setdefault(key, {})[k] = life
    notes = []
    for (names, volatility, _), lives in groups.items():
        days = max(life.days for life in lives.values())
        if volatility is None:
            bridge = source.bridge(names, days)
            notes += [bridge.summary(), *_beyond_the_quotes(book, lives, names, source)]
        else:
            bridge = source.lognormal_bridge(names, days, volatility)
        for k, life in lives.items():
            marks[k] = _mark(book.exotics[k], life, bridge, volatility, source)
    return Exotics([marks[k] for k in sorted(marks)], source, notes)


def _with_exotics(valued: Mapping[str, Valued], marks: Sequence[ExoticMark]) -> dict[str, Valued]:
    """Each underlying's values along its course, with its legs of those exotics added."""
    found = dict(valued)
    for mark in (mark for mark in marks if mark.legs):
        units, courses = mark.position.units, [valued[x.market.name].course for x in mark.legs]
        rungs = exotic_rungs(mark) / len(courses)
        for leg, course, pnl in zip(mark.legs, courses, mark.next_close(courses), strict=True):
            own = found[leg.market.name]
            found[leg.market.name] = replace(
                own,
                is_live=True,
                greeks=own.greeks + units * torch.stack(leg.along(course)),
                options_pnl=own.options_pnl + units * pnl,
                rungs=own.rungs + rungs,
            )
    return found


def _source_of(book: Book, markets: Markets, valued: Mapping[str, Valued], seed: int) -> PathSource:
    """Where there is no chain, the book's own marks of listed options are the quotes to meet."""
    quotes = {}
    for name in filter(book.exotics_on, valued):
        market = markets.snapshots[name]
        own = (
            market.european()
            if len(market.european())
            else as_quotes(valued[name].marks, market.spot)
        )
        if len(own):
            quotes[name] = own
    news = {name: own.news for name, own in valued.items() if own.news is not None}
    return PathSource(markets.closes, markets.snapshots, quotes, news, seed)


def _life_of(position: Position[Exotic], book: Book, markets: Markets, source: PathSource) -> Life:
    exotic, place = position.instrument, f"{book.name}, {named([position])}"
    funding = markets.snapshots[exotic.underlying].stated
    try:
        closes = {name: markets.fixings(name, exotic.start) for name in exotic.underlyings}
        fixings = pd.DataFrame(closes).ffill().dropna()
        calendar, _ = source.calendar_to(funding.days_to(exotic.expiry))
        life = Life(exotic, fixings, calendar, funding)
        # This tries the claim's terms on its underlyings.
        life.paid()
        _check_initial(exotic, fixings)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return life


def _check_initial(exotic: Exotic, fixings: pd.DataFrame) -> None:
    """Refuse initial levels of other shares, in another unit, or in another order."""
    levels = exotic.claim.initial if isinstance(exotic.claim, Autocallable) else None
    closes = fixings[exotic.start :]
    if levels is None or closes.empty:
        return
    for (name, close), level in zip(closes.iloc[0].items(), levels, strict=True):
        if abs(math.log(level / close)) > FARTHEST:
            raise InputError(
                f"the initial level of {name} is {level:g}, and its close at the start is "
                f"{close:g} in today's shares. Correct it, or leave it out."
            )


def _is_quoted(names: Sequence[str], source: PathSource) -> bool:
    """Whether a chain tells of the volatility of any of those underlyings."""
    return any(len(source.markets[name].european()) for name in names)


def _mark(
    position: Position[Exotic],
    life: Life,
    bridge: MarketBridge,
    volatility: float | None,
    paths: PathSource,
) -> ExoticMark:
    """As for a listed option, the chain comes first, and then the book's price and volatility."""
    is_quoted = _is_quoted(bridge.names, paths)
    if volatility is not None:
        source = Source.BOOK
    elif bridge.quotes.empty:
        source = Source.GENERATOR
    else:
        source = Source.BRIDGE if is_quoted else Source.OTHER_MARKS
    mark = bridge_mark(position, life, bridge, source, keyed_generator(paths.seed, 7))
    if is_quoted or position.price is None:
        return mark
    return replace(mark, value=position.price, error=0.0, source=Source.PRICE)


def _beyond_the_quotes(
    book: Book, lives: Mapping[int, Life], names: Sequence[str], source: PathSource
) -> list[str]:
    quoted = [source.quotes[name]["days"].max() for name in names if name in source.quotes]
    longer = [book.exotics[k] for k, x in lives.items() if quoted and x.days > 1.1 * min(quoted)]
    if not longer:
        return []
    return [
        f"The exotics on {named(longer)} outlast the quotes, which end in {min(quoted)} days. "
        "After that their volatility is the generator's, in the same proportion to the market's as "
        "before."
    ]
