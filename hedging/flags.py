"""From the command's flags to values, such as ``--holding ACME=300``, and the checks on them."""

from collections.abc import Callable
from dataclasses import fields
from datetime import date
from typing import Any, TypeVar

from sbts_torch.errors import InputError

Value = TypeVar("Value")


def iso_date(text: str) -> str:
    """That date as YYYY-MM-DD, or a ValueError."""
    return date.fromisoformat(text.strip()).isoformat()


def by_name(
    flag: str, given: list[str] | None, parse: Callable[[str], Value], bare: str, named: str
) -> Value | dict[str, Value] | None:
    """One value with no name, or the values by name. ``bare`` and ``named`` are examples."""
    found: dict[str, Value] = {}
    for text in given or []:
        name, _, value = text.rpartition("=")
        try:
            parsed = parse(value)
        except ValueError:
            raise InputError(f"{flag} is {text!r}. Write it as {bare}, or as {named}.") from None
        if found.setdefault(name.strip(), parsed) is not parsed:
            raise InputError(
                f"{flag} is given twice{f' for {name}' if name else ''}. Give it once."
            )
    if "" in found and len(found) > 1:
        raise InputError(f"One {flag} names no underlying, and others do. Write each as {named}.")
    return found.get("", found or None)


def dividends_by_name(given: list[str]) -> dict[str, float] | dict[str, dict[str, float]]:
    """The amounts by their dates; if they name their underlyings, by those first."""
    found: dict[str, dict[str, float]] = {}
    for text in given:
        try:
            when, amount = text.rsplit("=", 1)
            name, _, day = when.replace("=", ":").rpartition(":")
            own, day = found.setdefault(name.strip(), {}), iso_date(day)
            own[day] = own.get(day, 0) + float(amount)
        except ValueError:
            raise InputError(
                f"--dividend is {text!r}. Write it as 2024-03-15=1.25, or as NAME:2024-03-15=1.25."
            ) from None
    if "" in found and len(found) > 1:
        raise InputError("One --dividend names no underlying, and others do. Name each.")
    return found.get("", found)


def check_units(claim: str, **given: float | None) -> None:
    """Refuse what can only be a percentage or a price; the library warns of what may be."""
    share = "a share of the price at the sale. For 5% above it pass 1.05"
    variance = (0.0, 2.0, "a variance. For 20% volatility pass 0.04")
    ranges = {
        "strike": variance if claim == "variance-swap" else (0.1, 10, share),
        "barrier": (0.1, 10, share),
        "rate": (-0.99, 0.99, "a share a year. For 4% pass 0.04"),
        "dividend_yield": (-0.99, 0.99, "a share a year. For 3% pass 0.03"),
        "premium": (-0.99, 0.99, "a share of the price at the sale. For 2% pass 0.02"),
        "option_cost": (0.0, 0.5, "a share of each trade's value. For 1% pass 0.01"),
        "cost": (0.0, 0.2, "a share of each trade's value. For 0.1% pass 0.001"),
    }
    for name, (low, high, meaning) in ranges.items():
        if (value := given.get(name)) is not None and not low <= value <= high:
            raise InputError(f"--{name.replace('_', '-')} is {value:g}, but it is {meaning}.")


def built(flag: str, name: str, known: dict[str, Any], **options: float | None) -> Any:
    """The ``known`` claim or risk with that name, with those of the ``options`` that were given."""
    from sbts_torch.base import checks

    kind = known[checks.choice(flag, name, known)]
    given = {option: value for option, value in options.items() if value is not None}
    if unused := given.keys() - {field.name for field in fields(kind)}:
        raise InputError(f"--{unused.pop()} does not apply to {flag} {name}. Drop it.")
    return kind(**given)
