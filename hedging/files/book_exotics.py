"""The terms of a table's exotic options and structured notes, in the words of their term sheets."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hedging.files.book_headings import TERMS, exotic_type, side_in, words_of
from hedging.files.book_rows import Kind, Row, is_void
from hedging.files.book_terms import unknown_term
from hedging.files.book_values import Values, known
from hedging.instruments import Exotic, Position
from hedging.problem import (
    Asian,
    Autocallable,
    Barrier,
    Claim,
    Cliquet,
    Digital,
    Lookback,
    VarianceSwap,
)
from sbts_torch.errors import InputError
from sbts_torch.parsing import LineError, fold, shown

_SCHEDULE = ("frequency", "dates")
_TAKES = {
    "autocallable": (
        *("coupon", "barrier", "barrier type", "autocall", "step down", "first call"),
        *("coupon barrier", "memory", "initial", "notional", *_SCHEDULE),
    ),
    "cliquet": ("local cap", "local floor", "global cap", "global floor", "notional", *_SCHEDULE),
    "variance swap": ("cap", "notional"),
    "call": ("barrier", "barrier type"),
    "put": ("barrier", "barrier type"),
}
"""By type, the `TERMS` that a row may have."""
_STRUCK: dict[str, Callable[[float], Claim]] = {
    "digital": Digital,
    "asian": Asian,
    "lookback": Lookback,
}
_MONTHS = {
    "monthly": 1,
    "quarterly": 3,
    "semiannual": 6,
    "halfyearly": 6,
    "annual": 12,
    "yearly": 12,
}
_IS_DAILY = dict.fromkeys(["daily", "american", "down and in", "close"], True) | dict.fromkeys(
    ["", "european", "maturity", "at maturity", "final"], False
)
_IS_YES = dict.fromkeys(["yes", "y", "true", "1"], True)
STUB = pd.Timedelta(days=15)
"""A regular date that is nearer than this to the expiry is the expiry."""


class ExoticValues(Values):
    """The cells of some ``rows`` of one section, which are all exotic options or all notes."""

    def exotics(
        self, underlyings: Sequence[tuple[str, ...]], multiplier: float | None, today: pd.Timestamp
    ) -> list[Position[Exotic]]:
        """The rows on those ``underlyings``. ``multiplier`` is for options that give none."""
        self._check_rows()
        self._check("style", self._styles(), "An exotic is exercised at its expiry only.")
        numeric = [x for x in TERMS if x not in ("barrier type", "memory", "initial", *_SCHEDULE)]
        numbers = {role: self._in_shares(role) for role in [*numeric, "strike"]}
        quantities, volatilities, prices = self._quantities(), self._volatilities(), self._prices()
        multipliers = self._sizes(numbers["notional"], multiplier)
        starts, expiries = self._starts(), self._expiries()
        positions = []
        for k, row in enumerate(self._rows):
            own = {role: float(x[k]) for role, x in numbers.items() if not np.isnan(x[k])}
            try:
                sheet = TermSheet(row, own, starts[k] or today, expiries[k])
                exotic = sheet.exotic(underlyings[k], has_start=starts[k] is not None)
            except InputError as error:
                raise LineError(row.line, str(error)) from None
            price = known(prices[k])
            # A note's price is usually quoted in percent.
            if price is not None and exotic.type == "autocallable" and price > 3:
                price /= 100
            sizes = float(quantities[k]), float(multipliers[k])
            positions.append(
                Position(exotic, *sizes, row.line, row.sheet, known(volatilities[k]), price)
            )
        return positions

    def _in_shares(self, role: str) -> np.ndarray:
        """The column's numbers, where a percent sign may stand in its heading."""
        values, column = self._numbers(role), self._columns.one(role)
        if column is None or "%" not in self._columns.labels[column]:
            return values
        return np.where(["%" in text for text in self._texts(role)], values, values / 100)

    def _sizes(self, notionals: np.ndarray, default: float | None) -> np.ndarray:
        """A note's quantity is its notional, unless it has a multiplier or a notional besides."""
        if self._rows[0].kind is Kind.NOTE:
            stated = self._numbers("multiplier")
            self._check("multiplier", stated <= 0, "Write a positive number.")
            self._check("notional", notionals <= 0, "Write it positive, and sign the quantity.")
            remedy = "It multiplies the quantity, as the multiplier does. Keep one of them."
            self._check("notional", (notionals > 0) & (stated > 1), remedy)
            is_twice = (notionals > 1) & (notionals == np.abs(self._counts()))
            self._check("notional", is_twice, "It multiplies the quantity. Give it once.")
            return np.where(notionals > 0, notionals, np.nan_to_num(stated, nan=1.0))
        section = self._rows[0].section
        if default is None and any(self._columns.texts(x, "multiplier") for x in section.cells):
            self._check(
                "multiplier", np.isnan(self._numbers("multiplier")), "Write a positive number."
            )
        return self._multipliers(np.full(len(self._rows), np.nan), default)

    def _starts(self) -> list[pd.Timestamp | None]:
        dated = [row for row in self._rows if row.texts("start")]
        days = iter(Values(dated)._typed_days("start") if dated else [])
        return [pd.Timestamp(next(days)) if row.texts("start") else None for row in self._rows]


class TermSheet:
    """One ``row``, with its ``numbers`` by their roles."""

    def __init__(
        self, row: Row, numbers: dict[str, float], start: pd.Timestamp, expiry: pd.Timestamp
    ) -> None:
        self._row = row
        self._numbers = numbers
        self._start = start
        self._expiry = expiry

    def exotic(self, underlyings: tuple[str, ...], has_start: bool) -> Exotic:
        """The instrument, or an error that names the term at fault."""
        kind = self._type()
        self._check_terms(kind)
        if self._start >= self._expiry and (has_start or self._row.kind is Kind.NOTE):
            raise InputError("it needs a start before its expiry. Correct one of them.")
        if len(underlyings) > 1 and kind != "autocallable":
            raise InputError(
                f"only an autocallable may be on several underlyings. Give a {kind} one."
            )
        builders = {
            "autocallable": self._autocallable,
            "cliquet": self._cliquet,
            "variance swap": self._variance_swap,
        }
        fields = builders[kind]() if kind in builders else self._option(kind)
        words = fields.pop("words")
        words += [f"on the worst of {', '.join(underlyings)}"] * (len(underlyings) > 1)
        words += [f"from {self._start.date()}"] * has_start
        terms = ", ".join(words)
        return Exotic(
            underlyings, kind, start=self._start, expiry=self._expiry, terms=terms, **fields
        )

    def _text(self, role: str) -> str:
        return next(iter(self._row.texts(role)), "")

    def _type(self) -> str:
        types = self._row.texts("type")
        if kind := next(filter(None, map(exotic_type, types)), ""):
            if kind in _STRUCK and any(side_in(text) < 0 for text in types):
                raise InputError(f"a {kind} put is not priced, but only the call. Take it out.")
            return kind
        spelled = self._row.spelled
        if side := next(filter(None, map(side_in, types)), spelled.side if spelled else 0):
            return "call" if side > 0 else "put"
        raise InputError("it has a barrier, and its type is neither call nor put. Write one.")

    def _check_terms(self, kind: str) -> None:
        if phrase := unknown_term(self._row, _TAKES.get(kind, ())):
            raise InputError(
                f"it has {phrase}, which a {kind} is not priced with. Correct it, or take this row "
                "out and hedge it apart."
            )

    def _needed(self, role: str, example: str) -> float:
        if role not in self._numbers:
            raise InputError(f"its {role} is missing. Give it in that column, as in {example}.")
        return self._numbers[role]

    def _option(self, kind: str) -> dict[str, Any]:
        spelled = self._row.spelled
        strike = spelled.strike if spelled and spelled.strike else self._needed("strike", "85")
        if kind in _STRUCK:
            return {"strike": strike, "claim": _STRUCK[kind](strike), "words": []}
        barrier = self._needed("barrier", "70, a price")
        written = " ".join([self._text("barrier type"), *self._row.texts("type")])
        if not (found := re.search(r"\b(up|down) (?:and )?(in|out)\b", words_of(written))):
            raise InputError(
                f"it has a barrier of {barrier:g}, and no barrier_type that is known. Write "
                "down-and-in, down-and-out, up-and-in or up-and-out."
            )
        claim = Barrier(strike, barrier, f"{found[1]}-and-{found[2]}", put=kind == "put")
        return {"strike": strike, "claim": claim, "words": [f"{claim.kind} at {barrier:,.8g}"]}

    def _autocallable(self) -> dict[str, Any]:
        watched = words_of(self._text("barrier type"))
        if watched not in _IS_DAILY:
            raise InputError(
                f"the barrier_type is {shown(self._text('barrier type'))}. For a note, write "
                "european for a barrier at maturity, or daily."
            )
        memory = self._text("memory")
        if not is_void(memory) and fold(memory).removesuffix(".0") not in _IS_YES:
            raise InputError(f"the memory is {shown(memory)}. Write yes or no.")
        schedule, years = self._schedule()
        first_call = self._numbers.get("first call", 1)
        claim = Autocallable(
            coupon=self._needed("coupon", "8%"),
            barrier=self._needed("barrier", "70%"),
            autocall=self._numbers.get("autocall", 1.0),
            observations=len(schedule),
            strike=self._numbers.get("strike", 1.0),
            daily=_IS_DAILY[watched],
            step_down=self._numbers.get("step down", 0.0),
            first_call=int(first_call) if first_call % 1 == 0 else 0,
            coupon_barrier=self._numbers.get("coupon barrier"),
            memory=not is_void(memory),
            initial=self._initial_levels(),
        )
        if claim.step_down * (len(schedule) - 1) >= claim.autocall:
            raise InputError("its step_down takes the autocall level to zero. For 5% write 5%.")
        words = [f"coupon {claim.coupon:.2%}", f"called at {claim.autocall:.0%}"]
        words += [f"less {claim.step_down:.1%} a date"] * bool(claim.step_down)
        words += [f"from date {claim.first_call} on"] * (claim.first_call > 1)
        words += [f"{'daily' if claim.daily else 'final'} barrier {claim.barrier:.1%}"]
        if claim.coupon_barrier is not None:
            words += [f"coupon barrier {claim.coupon_barrier:.1%}{' with memory' * claim.memory}"]
        words += [f"{len(schedule)} dates"]
        return dict(strike=claim.strike, claim=claim, words=words, schedule=schedule, years=years)

    def _initial_levels(self) -> list[float] | None:
        if not (text := self._text("initial")):
            return None
        levels = [level.strip() for level in re.split("[/;|]", text)]
        if not all(re.fullmatch(r"\d+(\.\d+)?", level) for level in levels):
            raise InputError(
                f"the initial level is {shown(text)}. Write it as 4512.5, or 85.2/140."
            )
        return list(map(float, levels))

    def _cliquet(self) -> dict[str, Any]:
        if self._numbers.get("strike"):
            raise InputError("a cliquet has no strike, since each period sets its own. Delete it.")
        roles = ("local cap", "local floor", "global cap", "global floor")
        limits = {role: self._numbers[role] for role in roles if role in self._numbers}
        if not limits:
            raise InputError("it has no cap and no floor. Give local_cap, global_floor or another.")
        schedule, years = self._schedule()
        claim = Cliquet(len(schedule), *(limits.get(role) for role in roles))
        words = [*(f"{role} {x:.2%}" for role, x in limits.items()), f"{len(schedule)} resets"]
        return dict(strike=np.nan, claim=claim, words=words, schedule=schedule, years=years)

    def _variance_swap(self) -> dict[str, Any]:
        """Its quantity is the vega notional: what a point of volatility near the strike pays."""
        strike = self._needed("strike", "20%")
        if strike < 0.1 and "%" not in self._text("strike"):
            raise InputError(
                f"the strike is {strike:g}, which may be a variance. Write the volatility, as 20%."
            )
        strike = strike / 100 if strike > 1 and "%" not in self._text("strike") else strike
        cap = self._numbers.get("cap") or None
        if cap is not None and not 1 < cap <= 5:
            raise InputError(f"the cap is {cap:g}. Write it as a multiple of the strike, as 2.5.")
        claim = VarianceSwap(strike**2, cap and (cap * strike) ** 2)
        words = [] if cap is None else [f"capped at {cap:g} times the strike"]
        return {"strike": 100 * strike, "claim": claim, "words": words, "size": 50 / strike}

    def _schedule(self) -> tuple[tuple[pd.Timestamp, ...], float]:
        """The observation dates, and the years that they span."""
        if listed := self._text("dates"):
            texts = re.split(r"[\s;,|]+", listed.strip())
            dates = pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce").sort_values()
            if dates.hasnans or dates[0] <= self._start or dates[-1] > self._expiry:
                raise InputError(
                    "its observation dates are not all between its start and its expiry, and "
                    "written as YYYY-MM-DD. Correct them."
                )
            if self._expiry - STUB < dates[-1] < self._expiry:
                raise InputError("its expiry is not its last observation date. Make it that.")
            months = round((self._expiry - self._start).days * 12 / 365.25)
            return tuple(dict.fromkeys([*dates, self._expiry])), months / 12
        written = fold(self._text("frequency"))
        period = _MONTHS.get(re.sub(r"[\W_]|(?<=annual)ly", "", written))
        if found := re.fullmatch(r"([1-9]\d?) ?(m|months?)", written):
            period = int(found[1])
        if period is None:
            raise InputError(
                f"its frequency is {shown(written) if written else 'missing'}. Write monthly, "
                "quarterly, semiannual, annual or 2m; or list its observation_dates."
            )
        regular: list[pd.Timestamp] = []
        while (
            date := self._start + pd.DateOffset(months=period * (len(regular) + 1))
        ) < self._expiry - STUB:
            regular.append(date)
        return (*regular, self._expiry), period * (len(regular) + 1) / 12
