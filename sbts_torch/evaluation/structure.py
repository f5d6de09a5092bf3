"""Checks of what a step's statistics cannot show: long horizons, bounds, orders, ties and seasons.

What the history holds to is read off its training part, whatever generator is judged.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from sbts_torch.channels import History, Rule, curves_of, encode, off_grid, season_at
from sbts_torch.evaluation.result import Check

LONG = 252


def structure_checks(
    paths: Tensor, ends: Tensor, history: History, cut: int, rules: list[Rule]
) -> Iterator[Check]:
    """``paths`` continue ``history`` from its rows ``ends``; the training part ends at ``cut``."""
    parts = {
        "generated": paths,
        "training": history.values[None, :cut],
        "held out": history.values[None, cut:],
    }
    parts = {name: part.cpu().double() for name, part in parts.items()}
    modelled = {name: encode(rules, part) for name, part in parts.items()}
    held = [k for k, rule in enumerate(rules) if rule.rhythm]
    for name in ("training", "held out") if held else ():
        modelled[name][0, :, held] = History(modelled[name][0]).filled(held)[:, held]
    yield from _horizons(modelled, history, rules)
    yield from _bends(parts, history, rules)
    yield from _kept(parts, rules)
    if history.dates is not None:
        yield from _seasons(modelled, ends, history, cut, rules)


def _horizons(modelled: dict[str, Tensor], history: History, rules: list[Rule]) -> Iterator[Check]:
    steps = min(LONG, modelled["generated"].shape[1] - 1, modelled["training"].shape[1] // 4)
    rule = (
        "Over that many steps a channel, or a tied channel's spread, typically moves between half "
        "and twice as far as in the training or in the held-out data; 1.5 times at most if it "
        "reverts."
    )
    checks = []
    for k, own in enumerate(rules):
        if own.tie in ("", "spread"):
            changes = {
                name: (x[:, steps:, k] - x[:, :-steps, k]).flatten() for name, x in modelled.items()
            }
            # About their own median, so that a trend that the sample happened to have is no width.
            widths = {
                name: float((x - x.nanmedian()).abs().nanmean()) for name, x in changes.items()
            }
            ours = widths.pop("generated")
            known = [x for x in widths.values() if x == x]
            passed = (
                0.5 * min(known)
                <= ours
                <= (1.5 if _reverts(modelled, k, steps) else 2) * max(known)
            )
            name = f"{steps}-step move of {history.title(k)}" + "'s spread" * bool(own.tie)
            widths = {part: x if x == x else known[0] for part, x in widths.items()}
            checks.append(Check("Long horizons", name, ours, widths, passed, rule))
    # Among many channels, show every failure and a few of the rest.
    yield from (check for place, check in enumerate(checks) if place < 6 or not check.passed)


def _bends(parts: dict[str, Tensor], history: History, rules: list[Rule]) -> Iterator[Check]:
    rule = (
        "At the paths' ends a curve's butterfly of its ends and its middle is half to twice as "
        "wide as in the training data or the whole history, and at most 5% more curves than there "
        "have a negative forward rate."
    )
    ends, real = parts["generated"][:, -1], [parts[name][0] for name in ("training", "held out")]
    for curve in curves_of(rules).values():
        curve = [
            k
            for k in sorted(curve, key=lambda k: rules[k].tenor)
            if real[0][:, k].isnan().double().mean() < 0.2
        ]
        if len(curve) < 3:
            continue
        tenors, middle = ends.new_tensor([rules[k].tenor for k in curve]), curve[len(curve) // 2]
        widths, shares = [], []
        for x in (ends, real[0], torch.cat(real)):
            x = x[~x[:, curve].isnan().any(1)]
            widths.append(float((2 * x[:, middle] - x[:, curve[0]] - x[:, curve[-1]]).std()))
            shares.append(float(((x[:, curve] * tenors).diff() < 0).any(1).double().mean()))
        # A curve that starts near zero may well pass it.
        near = bool(parts["generated"][:, 0, curve].min() < max(rules[k].room for k in curve))
        for name, (ours, *known), passed in (
            (
                f"butterfly about {history.title(middle)}",
                widths,
                0.5 * min(widths[1:]) <= widths[0] <= 2 * max(widths[1:]),
            ),
            ("negative forward rates", shares, near or shares[0] <= max(shares[1:]) + 0.05),
        ):
            yield Check(
                "Curves",
                name,
                ours,
                dict(zip(("training", "history"), known, strict=True)),
                passed,
                rule,
            )


def _reverts(modelled: dict[str, Tensor], channel: int, steps: int) -> bool:
    """By the variance ratio: the training data went under half as far as a random walk would."""
    values, short = modelled["training"][0, :, channel], max(steps // 25, 1)
    near, far = ((values[lag:] - values[:-lag]).square().nanmean() / lag for lag in (short, steps))
    return bool(far < 0.25 * near)


def _faults(values: Tensor, rules: list[Rule], training: Tensor) -> dict[str, Tensor]:
    """For each kind of rule that there is, which values break one."""
    found: dict[str, list[Tensor]] = {}
    columns = values.unbind(-1)
    for k, (rule, x) in enumerate(zip(rules, columns, strict=True)):
        if rule.low is not None and not rule.is_price:
            found.setdefault("values out of bounds", []).append(x < rule.low)
        if rule.high is not None:
            found.setdefault("values out of bounds", []).append(x > rule.high)
        if rule.tick:
            kind = "fractions among whole numbers" if rule.tick == 1 else "values off the grid"
            found.setdefault(kind, []).append(
                torch.from_numpy(off_grid(x.numpy(), rule.tick, 1e-3))
            )
        for j in rule.apart:
            locked = (x - columns[j]).abs() < 0.5 * rule.tick
            found.setdefault("quotes under a tick apart", []).append(locked)
        for side, others in ((1, rule.above), (-1, rule.below)):
            for j in others:
                found.setdefault("orders or bars broken", []).append(side * (x - columns[j]) < 0)
        if rule.tie == "identity":
            errors = []
            for data in (values, training):
                sources = (data.log() if rule.in_logs else data).unbind(-1)
                errors.append((sources[k] - rule.intercept - rule.combined(sources)).abs())
            size = 1 if rule.in_logs else training[..., k].nan_to_num().abs().max()
            found.setdefault("identities broken", []).append(
                errors[0] > 4 * errors[1].nanquantile(0.98) + 1e-5 * size
            )
    return {name: torch.stack(each).any(0) for name, each in found.items()}


def _kept(parts: dict[str, Tensor], rules: list[Rule]) -> Iterator[Check]:
    rule = (
        "The share of rows that break a rule of the history is no higher than in the training data."
    )
    faults = {name: _faults(x, rules, parts["training"]) for name, x in parts.items()}
    for kind in faults["generated"]:
        shares = {name: float(found[kind].double().mean()) for name, found in faults.items()}
        ours = shares.pop("generated")
        yield Check(
            "Bounds, orders and identities", kind, ours, shares, ours <= shares["training"], rule
        )


def _seasons(
    modelled: dict[str, Tensor], ends: Tensor, history: History, cut: int, rules: list[Rule]
) -> Iterator[Check]:
    assert history.dates is not None
    rule = (
        "Moves follow the training data's season with a slope between 0.7 and 1.3, or within "
        "noise of that."
    )
    rows = {
        "generated": ends[:, None] + torch.arange(modelled["generated"].shape[1], device="cpu"),
        "training": torch.arange(cut, device="cpu")[None],
        "held out": torch.arange(cut, len(history), device="cpu")[None],
    }
    for k, own in enumerate(rules):
        for kind in [kind for kind in ("yearly", "weekly", "daily") if kind in own.season][
            : 3 * (k < 6)
        ]:
            every = season_at(own.season, history.dates.cpu())
            wave = season_at({kind: own.season[kind]}, history.dates.cpu())
            # Near its start a path is dated as the history is; later, holidays may shift it.
            lag = (
                min(
                    int(30 * 86_400e6 / history.dates.diff().median()),
                    rows["generated"].shape[1] // 2,
                )
                if kind == "yearly"
                else 1
            )
            lag, slopes = max(lag, 1), {}
            for name, x in modelled.items():
                at = rows[name][:, : 3 * lag + 3] if name == "generated" else rows[name]
                left = x[:, : at.shape[1], k] - (every - wave)[at]
                moves, expected = (y[:, lag:] - y[:, :-lag] for y in (left, wave[at]))
                slopes[name] = float(
                    (moves * expected).nansum()
                    / (expected.square() * ~moves.isnan()).sum().clamp(min=1e-300)
                )
                if name == "generated":
                    products = (moves * expected).nansum(1)
                    error = float(
                        products.std() / len(products) ** 0.5 / expected.square().sum(1).mean()
                    )
            ours = slopes.pop("generated")
            yield Check(
                "Seasons",
                f"{kind} season of {history.title(k)}",
                ours,
                slopes,
                abs(ours - 1) <= 0.3 + 3 * error,
                rule,
            )
