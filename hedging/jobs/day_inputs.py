"""What the user says of a book's day beside its files, checked and sorted by underlying."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hedging.files import Underlyings
from hedging.hedges import TradeTerms
from hedging.instruments import Book
from hedging.pricing import date_of
from hedging.problem import DEFAULT_AVERSION, Entropic, Risk, SquaredError
from sbts_torch.base import checks
from sbts_torch.errors import InputError

MOST_OPTIONS = 50


@dataclass(frozen=True)
class DayTerms:
    """The arguments of `hedge_book` with these names, as the user passed them."""

    holding: Any = 0.0
    rate: float | None = None
    dividend_yield: Any = 0.0
    dividends: Any = None
    earnings: Any = None
    multiplier: float | None = None
    beta_to: str | None = None
    hedge_with: str | Sequence[str] = ()
    cost: float = 0.0
    max_options: int = 0
    option_cost: float | None = None
    risk: Risk | None = None
    rebalance_every: int = 1
    seed: int = 0
    epochs: int = 16

    def __post_init__(self) -> None:
        checks.whole("seed", self.seed, 0)
        if self.rate is not None:
            checks.share("rate", checks.number("rate", self.rate), 0.3)
        if checks.whole("max_options", self.max_options, 0) > MOST_OPTIONS:
            raise InputError(f"max_options is {self.max_options}. Pass at most {MOST_OPTIONS}.")
        if checks.number("option_cost", self.option_cost or 0, least=0) > 0.5:
            raise InputError(
                f"option_cost is {self.option_cost}, a share of the price. For 1% pass 0.01."
            )
        if self.multiplier is not None:
            checks.number("multiplier", self.multiplier, above=0)

    def traded(self, underlyings: Underlyings) -> list[str]:
        """The names that ``hedge_with`` gives, as the prices have them; none if all are traded."""
        given = [self.hedge_with] if isinstance(self.hedge_with, str) else self.hedge_with or ()
        return underlyings.named("--hedge-with or hedge_with=", given)

    def trade_terms(self) -> TradeTerms:
        """By default the risk is squared error, but entropic where trades have a cost."""
        cost = checks.number("cost", self.cost, least=0)
        risk = self.risk or (Entropic(DEFAULT_AVERSION) if cost else SquaredError())
        return TradeTerms(cost, risk, checks.whole("rebalance_every", self.rebalance_every))


@dataclass(frozen=True)
class Stated:
    """What is stated of one underlying. ``dividends`` are pairs of an ex-date and an amount.

    Its market is needed for at least so many ``days``, and its chain may be stated ``american``.
    """

    holding: float = 0.0
    dividend_yield: float = 0.0
    dividends: tuple[tuple[pd.Timestamp, float], ...] = ()
    earnings: pd.Timestamp | None = None
    days: int = 0
    american: bool = False

    def earnings_after(self, today: pd.Timestamp) -> pd.Timestamp | None:
        """The date of its earnings, if that is still to come."""
        return self.earnings if self.earnings is not None and self.earnings > today else None

    def dividends_after(self, today: pd.Timestamp, spot: float) -> tuple[tuple[int, float], ...]:
        """Those still to come, by their days from ``today``."""
        ahead = sorted(((date - today).days, x) for date, x in self.dividends if date > today)
        if sum(amount for _, amount in ahead) > 0.7 * spot:
            raise InputError("The dividends are most of the price. Give them for one unit of it.")
        advice = "Give it for one unit of the underlying, in the price's currency."
        for _, amount in ahead:
            checks.usual("A dividend over the price", amount / spot, 0, 0.15, advice)
        return tuple(ahead)


def stated_by_underlying(
    terms: DayTerms, book: Book, underlyings: Underlyings, names: list[str]
) -> dict[str, Stated]:
    """For each of those ``names``, and for any other that has a holding."""
    holdings = _by_name("holding", terms.holding, names, underlyings)
    names = list(dict.fromkeys([*names, *holdings]))
    yields = terms.dividend_yield
    if not _is_mapping(yields):
        yields = dict.fromkeys(names, yields)
    yields = _by_name("dividend_yield", yields, names, underlyings)
    dividends = terms.dividends
    if _is_mapping(dividends) and not any(map(_is_mapping, dict(dividends).values())):
        dividends = _for_the_only("dividends", dividends, names) if len(dividends) else None
    dividends = _by_name("dividends", dividends, names, underlyings)
    earnings = _by_name("earnings", terms.earnings, names, underlyings)
    return {
        name: Stated(
            _holding(name, checks.number("holding", holdings.get(name, 0.0)), book),
            checks.share(
                "dividend_yield", checks.number("dividend_yield", yields.get(name, 0)), 0.3
            ),
            _dated_amounts(dividends.get(name, {})),
            date_of("The earnings date", earnings[name]) if name in earnings else None,
        )
        for name in names
    }


def _is_mapping(given: Any) -> bool:
    return isinstance(given, Mapping | pd.Series)


def _by_name(what: str, given: Any, names: list[str], underlyings: Underlyings) -> dict[str, Any]:
    """A mapping's values under the underlyings' own names. A bare value is for the only one."""
    if not _is_mapping(given):
        return {} if given is None or given == 0 else _for_the_only(what, given, names)
    found = {}
    for symbol, value in given.items():
        if not underlyings.is_kept(str(symbol)):
            continue
        if (name := underlyings.find(str(symbol))) is None:
            raise InputError(
                f"{what} names {symbol!r}, and the prices have {underlyings.listed()}. Correct it."
            )
        found[name] = value
    return found


def _for_the_only(what: str, given: Any, names: list[str]) -> dict[str, Any]:
    if len(names) > 1:
        example = {
            "holding": f"--holding {names[0]}=100, or holding={{{names[0]!r}: 100}}",
            "earnings": f"--earnings {names[0]}=DATE, or earnings={{{names[0]!r}: date}}",
            "dividends": f"--dividend {names[0]}:DATE=1.25, or dividends={{{names[0]!r}: {{...}}}}",
        }
        raise InputError(
            f"The book has {len(names)} underlyings, and {what} names none. Pass {example[what]}."
        )
    return {names[0]: given}


def _holding(name: str, stated: float, book: Book) -> float:
    """The book's rows of shares, and the stated holding besides."""
    in_book = book.holding_of(name)
    if stated and stated == in_book:
        raise InputError(
            f"The book has {in_book:,.10g} shares of {name}, and so has the holding, which would "
            "be added to them. Give them once; if twice as many are held, give that in one place."
        )
    return in_book + stated


def _dated_amounts(given: Any) -> tuple[tuple[pd.Timestamp, float], ...]:
    if not _is_mapping(given):
        raise InputError("dividends are not dated. Pass {'YYYY-MM-DD': amount}.")
    return tuple(
        (date_of("An ex-dividend date", date), checks.number("A dividend", amount, least=0))
        for date, amount in given.items()
    )
