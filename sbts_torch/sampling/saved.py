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


from sbts_torch.storage import Format

SAMPLER = Format(
    "sampler",
    {
        k: k
        for k in [
            "_coordinates.centre",
            "_coordinates.chosen_bandwidth",
            "_coordinates.cumulants",
            "_coordinates.innovations",
            "_coordinates.mean.intercept",
            "_coordinates.mean.slopes",
            "_coordinates.mean.terms",
            "_coordinates.mixing",
            "_coordinates.scale.base",
            "_coordinates.scale.ceiling",
            "_coordinates.scale.largest_shock",
            "_coordinates.scale.lasting",
            "_coordinates.scale.loadings",
            "_coordinates.scale.per_level",
            "_coordinates.scale.rates",
            "_coordinates.state.bandwidth",
            "_coordinates.state.centre",
            "_coordinates.state.directions",
            "_coordinates.state.keys",
            "_coordinates.state.kinds",
            "_coordinates.state.spread",
            "_coordinates.unit",
            "_data",
            "_extra_state",
        ]
    },
    [],
)
