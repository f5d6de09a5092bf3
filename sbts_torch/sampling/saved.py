"""What a saved sampler holds."""

from dataclasses import fields
from typing import Any

from sbts_torch.base import Settings
from sbts_torch.bridge import REFERENCES, Reference
from sbts_torch.errors import InputError


def to_plain(settings: Settings) -> dict[str, Any]:
    """JSON-ready values. A reference that holds code is recorded by name only."""
    plain = {field.name: getattr(settings, field.name) for field in fields(settings)}
    name, rate = type(settings.reference).__name__, getattr(settings.reference, "rate", None)
    known = REFERENCES.get(name) is type(settings.reference) and not callable(rate)
    return plain | {"reference": {"name": name, "rate": rate if known else None}}


def from_plain(plain: dict[str, Any], reference: Reference | None) -> Settings:
    name, rate = plain["reference"]["name"], plain["reference"]["rate"]
    if reference is None:
        if rate is None:
            raise InputError(
                f"This sampler's reference, {name}, holds code, which files never store. "
                "Pass it again: SBTSSampler.load(file, reference=...)."
            )
        reference = REFERENCES[name](rate)
    times = None if plain["times"] is None else tuple(plain["times"])
    restored: dict[str, Any] = {"times": times, "reference": reference}
    return Settings(**plain | restored)
