"""The values of the flags that may name an underlying, such as ``--holding ACME=300``."""

from collections.abc import Callable
from datetime import date
from typing import TypeVar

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
