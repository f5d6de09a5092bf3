"""What a saved hedger holds, and held. A checkpoint has the same under its module's keys."""

import math
import warnings
import zipfile
from copy import copy
from os import PathLike
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from hedging.formulas import Greeks, ridge_features
from hedging.policies.policy import Policy
from hedging.policies.premium import Premium
from hedging.pricing import VolatilityForecast, split
from hedging.problem import Market
from sbts_torch.errors import InputError, SBTSWarning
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
_PREMIUM = ["weights", "base", "charge", "softness", "signs", "typical_bounds", "spots"]
_POLICY = [*_SCALES, *_NETWORKS, "exposures", "probes", *(f"premium.{name}" for name in _PREMIUM)]
_VALUE = ["sale", "volatility", "payoffs", "influences", "is_fixing", "flags"]
_VALUE += ["levels", "first", "second", "last"]
_POLICY += ["forecast.loadings", "correlation", "ratios", "reach"]
_POLICY += ["familiarity.edges", "familiarity.widths"]
_POLICY += [f"value.network.{name}" for name in _VALUE]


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


def _from_version_2(arguments: dict[str, Any], old: dict[str, Tensor]) -> Content:
    """It kept no paths, nor its starting prices, nor whether its payoff ends early."""
    tensors = old | {"value.paths": old["value.slopes"].new_zeros(0)}
    for policy in ("hedge", "no_claim"):
        if (like := old.get(f"{policy}.volatility")) is not None:
            tensors[f"{policy}.premium.spots"] = Premium.any_spots(len(like)).to(like)
            tensors[f"{policy}.probes"] = like.new_zeros(()).bool()
    return arguments, tensors


def _from_version_3(arguments: dict[str, Any], old: dict[str, Tensor]) -> Content:
    """Its hedge was based on the trailing volatility, as that of an unfitted forecast is."""
    tensors = dict(old)
    for policy in ("hedge", "no_claim"):
        if (like := old.get(f"{policy}.volatility")) is not None:
            tensors[f"{policy}.forecast.loadings"] = VolatilityForecast.unfitted(len(like)).to(like)
    return arguments, tensors


def _from_version_4(arguments: dict[str, Any], old: dict[str, Tensor]) -> Content:
    """It had learnt no value function, traded every asset, and took every state for familiar."""
    tensors = dict(old)
    for policy in ("hedge", "no_claim"):
        if (like := old.get(f"{policy}.volatility")) is None:
            continue
        channels = len(like) + arguments["signals"]
        added = {f"value.network.{name}": like.new_zeros(0) for name in _VALUE}
        added |= {name: torch.ones_like(like).diag() for name in ("correlation", "ratios")}
        added["premium.charge"] = like.new_zeros(())
        added["reach"] = like.new_tensor([-math.inf, math.inf])
        added["familiarity.edges"] = like.new_full((2 + 2 * channels,), math.inf)
        added["familiarity.widths"] = like.new_ones(2 + 2 * channels)
        tensors |= {f"{policy}.{name}": tensor for name, tensor in added.items()}
    return arguments, tensors


HEDGER = Format(
    "hedger",
    {f"hedge.{name}": f"_policy.{name}" for name in _POLICY}
    | {f"no_claim.{name}": f"_no_claim.{name}" for name in _POLICY}
    | {"value.slopes": "_valuation.slopes", "value.paths": "_valuation.paths"},
    [_from_version_1, _from_version_2, _from_version_3, _from_version_4],
)


def is_version_1(state: dict[str, Tensor], prefix: str = "") -> bool:
    """A ``state_dict`` carries no version, but only the first has this key."""
    return f"{prefix}_policy.base_premium" in state


def upgrade(state: dict[str, Tensor], prefix: str, arguments: dict[str, Any]) -> None:
    """Bring a ``state_dict`` of an earlier version up to date, in place."""
    if f"{prefix}_policy.ratios" in state or f"{prefix}_policy.volatility" not in state:
        return
    added_in_3_and_4 = (f"{prefix}_valuation.paths", f"{prefix}_policy.forecast.loadings")
    version = 1 if is_version_1(state, prefix) else 2 + sum(x in state for x in added_in_3_and_4)
    names = {key: name for name, key in HEDGER.names.items()} if version > 1 else {}
    ours = {key: key.removeprefix(prefix) for key in state if key.startswith(prefix)}
    old = {names.get(own, own): state.pop(key) for key, own in ours.items()}
    state |= {prefix + key: x for key, x in HEDGER.migrated(version, arguments, old)[1].items()}


def reorder_optimizer(state: dict[str, Any], parameters: int) -> None:
    """In version 1 the premium's weights came before the networks', and no parameter after."""
    moments, count = state["state"], len(_NETWORKS) + 1
    state["state"] = {(place - 1) % count: moment for place, moment in moments.items()}
    state["param_groups"][0]["params"] = list(range(parameters))


def regressed_greeks(policy: Policy, slopes: Tensor, market: Market, step: int) -> Greeks:
    """As version 2 had them: the value by a regression, and the rest by the band's middle."""
    terms, view, rest = policy.terms, policy.view(market), split(policy.terms.claim)[1]
    centre = policy(market, view).centre[0, :, : terms.assets]
    features, spot, delta = view.features[0, step], market.spots[0, step], centre[step]
    value = spot.new_zeros(()) if view.greeks is None else view.greeks.value[0, step]
    columns = [ridge_features(features, 24) * spot[0], spot.new_ones(1)]
    if view.greeks is not None:
        columns.append(view.greeks.gamma[0, step, 0] * spot[0] ** 2 * ridge_features(features, 0))
    if rest is not None:
        columns += [market.payoff(None, rest), delta, delta * spot, delta.square()]
    value = value + torch.cat(columns) @ slopes[step]
    if rest is None and view.greeks is not None and (terms.proportional or terms.fixed):
        # With costs the band's middle is no delta.
        return Greeks(value, view.greeks.delta[0, step], view.greeks.gamma[0, step])
    share = 0.45 if view.greeks is None else 0.15
    bumps = (share * policy.volatility * market.left[step].sqrt()).clamp(1e-4, 0.1)
    # To move the price at the sale would move a strike that is set by it, so go one step on.
    at = min(step or int(rest is not None), terms.steps - 1)

    def moved(factors: Tensor) -> Tensor:
        other = copy(market)
        other.prices = torch.cat([market.prices[:, :at], market.prices[:, at:] * factors], 1)
        other.spots = other.prices[:, :-1]
        return policy(other).centre[0, at, : terms.assets]

    changes = torch.stack([moved(1 + bump) - moved(1 - bump) for bump in bumps.diag()])
    return Greeks(value, delta, changes.diag() / (2 * bumps * spot))


def check_checkpoint(file: Any) -> None:
    """Refuse a checkpoint on the disk that is cut short or altered. Torch checks no sums."""
    if not isinstance(file, str | PathLike) or not Path(file).is_file():
        return
    try:
        with zipfile.ZipFile(file) as archive:
            is_sound = archive.testzip() is None
    except (EOFError, NotImplementedError, OSError, RuntimeError, ValueError, zipfile.BadZipFile):
        is_sound = False
    if not is_sound:
        raise InputError(
            f"The checkpoint {file} is damaged. Restore a copy, or delete it to train anew."
        )
