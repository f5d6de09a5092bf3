"""An exotic option or a structured note, from its terms in the words of a term sheet."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hedging.instruments.exotics import NOTES, Exotic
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
from sbts_torch.parsing import fold, shown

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
_IS_YES = dict.fromkeys(["yes", "y", "true", "1"], True) | dict.fromkeys(
    ["", "no", "n", "false", "0"], False
)
_LIMITS = ("local cap", "local floor", "global cap", "global floor")
STUB = pd.Timedelta(days=15)
"""A regular date that is nearer than this to the expiry is the expiry."""


class TermSheet:
    """The terms of an exotic of that ``kind``: their ``texts`` and ``numbers``, by their names."""

    def __init__(
        self,
        kind: str,
        texts: Mapping[str, str],
        numbers: Mapping[str, float],
        start: pd.Timestamp,
        expiry: pd.Timestamp,
    ) -> None:
        self._kind = kind
        self._texts = texts
        self._numbers = numbers
        self._start = start
        self._expiry = expiry

    def exotic(self, underlyings: tuple[str, ...]) -> Exotic:
        """The instrument, or an error that names the term at fault."""
        kind, has_start = self._kind, bool(self._text("start"))
        if self._start >= self._expiry and (has_start or kind in (*NOTES, "asian")):
            raise InputError("it needs a start before its expiry. Correct one of them.")
        if len(underlyings) > 1 and kind != "autocallable":
            raise InputError("only an autocallable may be on several underlyings. Name one.")
        for role in ("coupon", *_LIMITS):
            if abs(self._numbers.get(role, 0)) >= 0.5 and "%" not in self._text(role):
                raise InputError(
                    f"the {role} is {self._text(role)}. Write it with its percent sign."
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
        return self._texts.get(role, "")

    def _words(self, role: str) -> str:
        return " ".join(
            re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", self._text(role)).lower())
        )

    def _needed(self, role: str, example: str) -> float:
        if role not in self._numbers:
            raise InputError(f"its {role} is missing. Give it in that column, as in {example}.")
        return self._numbers[role]

    def _option(self, kind: str) -> dict[str, Any]:
        strike = self._needed("strike", "85")
        if kind in _STRUCK:
            return {"strike": strike, "claim": _STRUCK[kind](strike), "words": []}
        barrier = self._needed("barrier", "70, a price")
        written = f"{self._words('barrier type')} {self._words('type')}"
        if not (found := re.search(r"\b(up|down) (?:and )?(in|out)\b", written)):
            raise InputError(
                f"it has a barrier of {barrier:g}, and no barrier_type that is known. Write "
                "down-and-in, down-and-out, up-and-in or up-and-out."
            )
        claim = Barrier(strike, barrier, f"{found[1]}-and-{found[2]}", put=kind == "put")
        return {"strike": strike, "claim": claim, "words": [f"{claim.kind} at {barrier:,.8g}"]}

    def _autocallable(self) -> dict[str, Any]:
        watched = self._words("barrier type")
        if watched not in _IS_DAILY:
            raise InputError(
                f"the barrier_type is {shown(self._text('barrier type'))}. For a note, write "
                "european for a barrier at maturity, or daily."
            )
        memory = fold(self._text("memory")).removesuffix(".0")
        if memory not in _IS_YES:
            raise InputError(f"the memory is {shown(memory)}. Write yes or no.")
        if "phoenix" in self._words("type"):
            self._needed("coupon barrier", "80%")
        schedule = self._schedule()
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
            memory=_IS_YES[memory],
            initial=self._initial_levels(),
            accrued=[_years_between(self._start, date) for date in schedule],
        )
        if claim.step_down * (len(schedule) - 1) >= claim.autocall:
            raise InputError("its step_down takes the autocall level to zero. For 5% write 5%.")
        words = [f"coupon {_percent(claim.coupon)}", f"called at {_percent(claim.autocall)}"]
        words += [f"less {_percent(claim.step_down)} a date"] * bool(claim.step_down)
        words += [f"from date {claim.first_call} on"] * (claim.first_call > 1)
        words += [f"{'daily' if claim.daily else 'final'} barrier {_percent(claim.barrier)}"]
        if claim.coupon_barrier is not None:
            words += [
                f"coupon barrier {_percent(claim.coupon_barrier)}{' with memory' * claim.memory}"
            ]
        if claim.initial is not None:
            words += [f"initial {'/'.join(f'{level:.8g}' for level in claim.initial)}"]
        words += [
            f"{len(schedule)} dates" + f" from {schedule[0].date()}" * bool(self._text("dates"))
        ]
        return dict(strike=claim.strike, claim=claim, words=words, schedule=schedule)

    def _initial_levels(self) -> list[float] | None:
        if not (text := self._text("initial")):
            return None
        if not self._text("start"):
            raise InputError("it has an initial level and no start. Give the day of that level.")
        levels = [level.strip() for level in re.split("[/;|]", text)]
        if not all(re.fullmatch(r"\d+(\.\d+)?", level) for level in levels):
            raise InputError(
                f"the initial level is {shown(text)}. Write it as 4512.5, or 85.2/140."
            )
        return list(map(float, levels))

    def _cliquet(self) -> dict[str, Any]:
        if self._numbers.get("strike"):
            raise InputError("a cliquet has no strike, since each period sets its own. Delete it.")
        limits = {role: self._numbers[role] for role in _LIMITS if role in self._numbers}
        if not limits:
            raise InputError("it has no cap and no floor. Give local_cap, global_floor or another.")
        schedule = self._schedule()
        claim = Cliquet(len(schedule), *(limits.get(role) for role in _LIMITS))
        words = [
            *(f"{role} {_percent(x)}" for role, x in limits.items()),
            f"{len(schedule)} resets",
        ]
        return dict(strike=np.nan, claim=claim, words=words, schedule=schedule)

    def _variance_swap(self) -> dict[str, Any]:
        """Its quantity is the vega notional: what a point of volatility near the strike pays."""
        strike = self._needed("strike", "20%")
        if not 0.1 <= strike <= 200 and "%" not in self._text("strike"):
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

    def _schedule(self) -> tuple[pd.Timestamp, ...]:
        """The observation dates, of which the last is the expiry."""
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
            return tuple(dict.fromkeys([*dates, self._expiry]))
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
        return (*regular, self._expiry)


def _years_between(start: pd.Timestamp, date: pd.Timestamp) -> float:
    """A date that a weekend or a holiday has moved still counts as whole months from the start."""
    days = (date - start).days
    months = round(days * 12 / 365.25)
    is_regular = months > 0 and abs(days - months * 365.25 / 12) <= 5
    return months / 12 if is_regular else float(days / 365)


def _percent(share: float) -> str:
    return f"{100 * share:.6g}%"
