"""What a saved sampler holds."""

from dataclasses import asdict, fields
from typing import Any

from torch import Tensor

from sbts_torch.base import Settings
from sbts_torch.bridge import REFERENCES, Reference
from sbts_torch.channels import Rule
from sbts_torch.errors import InputError
from sbts_torch.sampling.migrations import (
    by_file_name,
    from_bytes,
    from_version_1,
    from_version_2,
    from_version_3,
    from_version_4,
)
from sbts_torch.storage import Format


def to_plain(settings: Settings) -> dict[str, Any]:
    """JSON-ready values. A reference that holds code is saved by name only."""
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


def rule_to_plain(rule: Rule) -> dict[str, Any]:
    """Under the names that its fields have in a file."""
    return {"warp" if name == "transform" else name: x for name, x in asdict(rule).items()}


def rule_from_plain(plain: dict[str, Any]) -> Rule:
    return Rule(**{"transform" if name == "warp" else name: x for name, x in plain.items()})


_BUFFERS = {
    "": "centre unit innovations mixing lasting_mixing cumulants bias chosen_bandwidth "
    "key_scale carried",
    "mean.": "terms slopes intercept",
    "reversion.": "drifts speeds pulls anchors levels keeps chance half_life growth",
    "volatility.": "base rates loadings per_level market market_loadings "
    "leaders blend spike limits damping",
    "state.": "kinds directions centre spread keys bandwidth",
    "dates.": "shares half_lives",
    "holds.": "least sizes turns stale floor",
    "releases.": "slow slopes correlation spread",
}
SAMPLER = Format(
    "sampler",
    {
        part + name: f"_coordinates.{part}{name}"
        for part, names in _BUFFERS.items()
        for name in names.split()
    }
    | {"data": "_data", "calendar": "_dates", "record": "_extra_state"}
    | {"steering": "_coordinates.growths"},
    [from_version_1, from_version_2, from_version_3, from_version_4],
)


def upgraded(state: dict[str, Tensor]) -> dict[str, Tensor]:
    """A ``state_dict`` of any format as one of today's. The first two carry no version."""
    metadata = from_bytes(state["_extra_state"])
    if "_dates" not in state:
        return SAMPLER.migrated(1, metadata, state)[1]
    version = metadata.get("version", 2)
    if version > SAMPLER.version:
        raise InputError(f"The state has the newer format version {version}. Upgrade sbts-torch.")
    if version < SAMPLER.version:
        old = {by_file_name(key): tensor for key, tensor in state.items()}
        return SAMPLER.migrated(version, metadata["settings"], old)[1]
    return {SAMPLER.names.get(by_file_name(key), key): tensor for key, tensor in state.items()}
