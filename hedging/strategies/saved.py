"""What a saved hedger holds. A Lightning checkpoint holds the same, under its module's keys."""

import warnings
from typing import Any

from torch import Tensor

from hedging.strategies.premium import Premium
from sbts_torch.errors import SBTSWarning
from sbts_torch.storage import Content, Format

_SCALES = [
    "calibrated",
    "volatility",
    "position_unit",
    "cash_unit",
    "signal_scales",
    "start_scales",
]
_NETWORKS = [f"networks.{kind}.{layer}" for kind in ("common", "own") for layer in range(3)]
_PREMIUM = ["weights", "base", "softness", "signs", "typical_bounds"]
_POLICY = [*_SCALES, *_NETWORKS, "exposures", *(f"premium.{name}" for name in _PREMIUM)]


def _from_version_1(arguments: dict[str, Any], old: dict[str, Tensor]) -> Content:
    """The same hedge and premium, which now keeps within the claim's bounds."""
    like = old["_policy.cash_unit"]
    policy = {name: old[f"_policy.{name}"] for name in _SCALES + _NETWORKS}
    policy |= {f"premium.{name}": x.to(like) for name, x in Premium.unbounded().items()}
    policy["premium.weights"] = old["_policy.premium"]
    policy["premium.base"] = old["_policy.base_premium"]
    policy["exposures"] = like.new_zeros(0, 0, len(policy["volatility"]))
    if arguments["speculate"] and arguments["risk"]["name"] != "squared":
        warnings.warn(
            "This hedger speculates, and its premium was set without what trading earns with no "
            "claim, so it is too low. Its positions hold. Fit it again for the premium.",
            SBTSWarning,
            stacklevel=5,
        )
    tensors = {f"hedge.{name}": tensor for name, tensor in policy.items()}
    added = {"instruments": 0, "fixed_cost": 0.0}
    return added | arguments, tensors | {"value.slopes": like.new_zeros(0)}


HEDGER = Format(
    "hedger",
    {f"hedge.{name}": f"_policy.{name}" for name in _POLICY}
    | {f"no_claim.{name}": f"_no_claim.{name}" for name in _POLICY}
    | {"value.slopes": "_valuation.slopes"},
    [_from_version_1],
)


def is_version_1(state: dict[str, Tensor], prefix: str = "") -> bool:
    """A ``state_dict`` carries no version, but only the first has this key."""
    return f"{prefix}_policy.base_premium" in state


def reorder_optimizer(state: dict[str, Any], parameters: int) -> None:
    """In version 1 the premium's weights came before the networks', and no parameter after."""
    moments, count = state["state"], len(_NETWORKS) + 1
    state["state"] = {(place - 1) % count: moment for place, moment in moments.items()}
    state["param_groups"][0]["params"] = list(range(parameters))
