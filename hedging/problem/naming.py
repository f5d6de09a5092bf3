"""Claims and risk measures as plain values, and back. A user's own code is never stored."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from hedging.problem.claims import Book, Claim, Marked
from hedging.problem.payoffs import CLAIMS, Payoff
from hedging.problem.risk import RISKS, Risk
from sbts_torch.errors import InputError

_CLAIMS: dict[str, type[Claim]] = CLAIMS | {"marked": Marked}


def to_plain(item: Any) -> dict[str, Any]:
    """JSON-ready values; a class of the user's is saved by name only."""
    if isinstance(item, Book):
        holdings = [[quantity, to_plain(claim)] for quantity, claim in item.holdings]
        return {"name": "book", "arguments": holdings}
    names = {cls: name for name, cls in (_CLAIMS | RISKS).items()}
    if name := names.get(type(item)):
        return {"name": name, "arguments": asdict(item)}
    return {"name": type(item).__name__, "arguments": None}


def claim_of(given: Any) -> Claim:
    """A claim, from itself, from a payoff function, or from what `to_plain` made."""
    if isinstance(given, Claim):
        return given
    if callable(given) and not isinstance(given, type):
        return Payoff(given)
    if isinstance(given, Mapping) and given["name"] == "book":
        return Book(tuple((quantity, claim_of(item)) for quantity, item in given["arguments"]))
    return _rebuilt("claim", given, _CLAIMS)


def risk_of(given: Any) -> Risk:
    return given if isinstance(given, Risk) else _rebuilt("risk", given, RISKS)


def _rebuilt(role: str, plain: Any, known: Mapping[str, type]) -> Any:
    if not isinstance(plain, Mapping):
        example = next(iter(known.values())).__name__
        raise InputError(f"{role} is {plain!r}. Pass a {role.title()}, such as {example}().")
    if plain["arguments"] is None:
        raise InputError(
            f"This hedger's {role}, {plain['name']}, holds code, which files never store. "
            f"Pass it again when loading: {role}=..."
        )
    return known[plain["name"]](**plain["arguments"])
