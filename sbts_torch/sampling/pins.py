"""Given values as targets for weighted sums of the modelled channels."""

import math

import torch
from torch import Tensor

from sbts_torch.channels import History, close_of, decoding_order, encode
from sbts_torch.coordinates import Innovations
from sbts_torch.errors import InputError
from sbts_torch.filtering import Pins
from sbts_torch.sampling.given import Given
from sbts_torch.sampling.prepared import Prepared


def pins_of(known: History, prepared: Prepared, given: Given, model: Innovations) -> Pins:
    rules, values, ranged = prepared.rules, given.exact, given.ranged
    own, count = encode(rules, values), len(rules)
    season = torch.zeros_like(own) if prepared.season is None else prepared.season[-len(own) :]
    sums, constants = torch.eye(count, dtype=own.dtype, device=own.device), own.new_zeros(count)
    ends = torch.stack([*given])
    # A value on a grid stands for all that round to it.
    ends += (
        own.new_tensor([[-0.5], [0.5]])[..., None]
        * ranged
        * own.new_tensor([x.tick for x in rules])
    )
    targets = torch.stack([x.transformed(y) for x, y in zip(rules, ends.unbind(2), strict=True)], 2)
    targets = torch.where(
        ranged & (ends.isinf() | targets.isnan()),
        own.new_tensor([-math.inf, math.inf])[:, None, None],
        targets,
    )
    linear = [True] * count
    for k in decoding_order(rules):
        rule, parents = rules[k], [rules[j] for j in rules[k].parents]
        if rule.tie == "identity":
            sums[k], constants[k] = 0, rule.intercept
            linear[k] = all(
                x.is_price or (x.in_logs and x.transform == "log")
                if rule.in_logs
                else x.transform == "plain"
                for x in parents
            ) and not any(x.ranks for x in parents)
            # With all its parts given, it says nothing more.
            targets[:, ~values[:, rule.parents].isnan().any(1), k] = math.nan
        elif rule.tie and rule.tie != "spread":
            # Beside a given close, a field of a bar that cannot be worked out yet can simply stand.
            alone = values[:, close_of(rules, rule.parents)].isnan() & ~values[:, k].isnan()
            linear[k] = not ((alone & own[:, k].isnan()) | ranged[:, k])[1:].any()
            targets[..., k] = own[:, k] if linear[k] else given.low[:, k]
            continue
        for weight, j in zip(rule.weights, rule.parents, strict=True):
            sums[k] += weight * sums[j]
            constants[k] += weight * constants[j]
            linear[k] &= linear[j]
    if prepared.nights is not None:
        sums, constants, targets = _with_nights(prepared, own, sums, constants, targets)
    targets[:, 0] = math.nan
    pinned = (~targets[0].isnan()).any(0).nonzero()[:, 0].tolist()
    if odd := [k for k in pinned if k < count and not linear[k]]:
        parts = " and ".join(known.title(j) for j in rules[odd[0]].parents)
        raise InputError(
            f"{known.title(odd[0])} follows from {parts}. Give those, with it or in its place."
        )
    targets = targets - constants - (season + model.centre) @ sums.T
    return Pins((sums * model.unit)[pinned], *targets[..., pinned])


def _with_nights(
    prepared: Prepared, own: Tensor, sums: Tensor, constants: Tensor, targets: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """After a pause an open's gap includes a share of its close's move, so it pins another sum."""
    assert prepared.nights is not None
    paused = prepared.nights[-len(own) :] > 0
    for k, rule in enumerate(prepared.rules):
        if rule.night:
            close, share, row = rule.parents[0], rule.night[1], sums[k].clone()
            row[close] += share
            after = (targets[..., k] + share * own[:, close].roll(1)).where(paused[:, k], math.nan)
            targets = torch.cat([targets, after[..., None]], 2)
            targets[:, paused[:, k], k] = math.nan
            sums, constants = torch.cat([sums, row[None]]), torch.cat([constants, constants[[k]]])
    return sums, constants, targets
