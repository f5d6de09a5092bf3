"""What holds between channels: identities, bars, spreads that revert, and orders."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from sbts_torch.base import Pull
from sbts_torch.channels.rules import Rule

EXACT = 0.03
"""An identity leaves less than this share of any of its channels' usual move: their rounding."""
BROKEN = 0.01
"""The share of rows on which a bar or an identity may fail."""
ORDER = -3.3
"""The Dickey-Fuller statistic below which the gap of an order reverts."""
TIED_PRIOR = 0.95
MOST_PARENTS = 3


def find_ties(
    values: Tensor, rules: list[Rule], said: dict[int, list[int]], apart: set[int]
) -> None:
    """Fill in the ties of ``[length, channels]``. ``said`` are the user's; ``apart`` get none."""
    moving = [k for k in range(len(rules)) if _usual_move(values[:, k]) > 0]
    for k in set(range(len(rules))) - set(moving):
        constant = values[:, k].nanmedian()
        if (values[:, k] - constant).nan_to_num().abs().max() == 0:
            rules[k] = Rule(tie="identity", intercept=float(constant))
    free = [k for k in moving if k not in apart]
    if len(values) >= 30 and len(free) > 1:
        kept = {k for child, parents in said.items() for k in (child, *parents)}
        _find_identities(values, rules, [k for k in free if k not in kept], in_logs=False)
        priced = [
            k for k in free if k not in kept and not rules[k].tie and not (values[:, k] <= 0).any()
        ]
        _find_identities(values, rules, priced, in_logs=True)
        _find_bars(values, rules, [k for k in free if not rules[k].tie and k not in kept])
    warped = torch.stack([rule.warped(x) for rule, x in zip(rules, values.T, strict=True)], 1)
    for child, parents in said.items():
        _tie(rules[child], parents, _line(warped[:, parents], warped[:, child])[0], 1.0)
    if len(values) >= 100:
        _find_spreads(values, warped, rules, [k for k in free if not rules[k].tie])


def _usual_move(column: Tensor) -> float:
    return float(column.diff().abs().nanmean().nan_to_num())


def _line(sources: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
    """Least squares with an intercept, on the complete rows: the weights and the residuals."""
    rows = ~(sources.sum(1) + target).isnan()
    x, y = sources - sources[rows].mean(0), target - target[rows].mean()
    x_seen, size = x[rows], x[rows].norm(dim=0).clamp(min=1e-300)
    gram = (x_seen / size).T @ (x_seen / size)
    weights = (
        torch.linalg.pinv(gram.nan_to_num(), hermitian=True) @ ((x_seen / size).T @ y[rows]) / size
    )
    return weights, y - x @ weights


def _find_identities(values: Tensor, rules: list[Rule], among: list[int], in_logs: bool) -> None:
    data = values.log() if in_logs else values
    moves = data.diff(dim=0)
    sizes = moves.abs().nanmean(0)
    # Computed channels come last: a total after its parts, a spread after its prices.
    ranks = {k: (_is_free(rules[k]), not (in_logs or rules[k].is_price), k) for k in among}
    drawn: list[int] = []
    for k in sorted(among, key=ranks.__getitem__):
        parents = _exact_parents(moves / sizes, k, drawn)
        if parents and not in_logs and _is_free(rules[k]):
            # Of a sum, compute the total, so that no part can turn negative.
            weights = _line(data[:, parents], data[:, k])[0]
            used = {j for rule in rules for j in rule.parents}
            total = parents[int(weights.argmax())]
            lone = len(parents) > 1 and int((weights > 0).sum()) == 1 and rules[k].low == 0
            if lone and total not in used and _is_free(rules[total]):
                drawn[drawn.index(total)], parents[parents.index(total)], k = k, k, total
        if not (parents and _settle_identity(data, sizes, rules, k, parents, in_logs)):
            drawn.append(k)


def _is_free(rule: Rule) -> bool:
    """Whether it has no growth or bound of its own, which computing it from others would lose."""
    return rule.growth is None and rule.high is None and not rule.low


def _exact_parents(moves: Tensor, child: int, among: list[int]) -> list[int]:
    """The channels whose moves explain the child's all but exactly, if any do."""
    among = [
        k
        for k in among
        if (~(moves[:, k] + moves[:, child]).isnan()).sum() > 0.7 * (~moves[:, child].isnan()).sum()
    ]
    rows = moves[:, [*among, child]]
    rows = rows[~rows.sum(1).isnan()]
    rows = rows[:: max(1, len(rows) // max(1000, 4 * len(among)))]
    if not among or len(rows) < 2 * len(among) + 20:
        return []
    for _ in range(3):
        weights, left = _line(rows[:, :-1], rows[:, -1])
        # Broken rows must not hide the rule.
        rows = rows[left.abs() <= left.abs().quantile(1 - 2 * BROKEN)]
    if left.abs().mean() > 3 * EXACT * rows[:, -1].abs().mean():
        return []
    return [k for k, weight in zip(among, weights.tolist(), strict=True) if abs(weight) > 0.01]


def _settle_identity(
    data: Tensor, sizes: Tensor, rules: list[Rule], child: int, parents: list[int], in_logs: bool
) -> bool:
    sources, target = data[:, parents], data[:, child]
    left = _line(sources, target)[1].abs()
    sound = left <= left.nanquantile(1 - BROKEN)
    weights, left = _line(sources[sound], target[sound])
    for simple in (weights.round(), weights.round(decimals=3)):
        if (
            simple.all()
            and (target - sources @ simple)[sound].std() <= 1.1 * left.std() + 1e-12 * sizes[child]
        ):
            weights = simple
            break
    left = (target - sources @ weights)[sound]
    if left.std() > EXACT * sizes[child]:
        return False
    middle = float(left.mean())
    if abs(middle - round(middle)) <= 0.5 * float(left.std()) + 1e-9 * float(sizes[child]):
        middle = float(round(middle))
    rule = rules[child]
    rule.tie, rule.parents, rule.weights = "identity", parents, weights.tolist()
    rule.intercept, rule.in_logs, rule.growth = middle, in_logs, None
    # Its values follow from its parents', whatever bounds it seemed to have.
    shares = not in_logs and rule.low == 0 and max(rule.weights) < 0 < middle
    rule.low, rule.high, rule.tick, rule.rests = 0.0 if shares else None, None, 0.0, True
    rule.warp, rule.offset = "log" if in_logs else "plain", 0.0
    return True


def _find_bars(values: Tensor, rules: list[Rule], among: list[int]) -> None:
    """A high and a low lie within a few moves of each other, and bound an open and a close."""
    sample = values[:: max(1, len(values) // 300)]
    sizes = values.diff(dim=0).abs()[:: max(1, len(values) // 300)].nanmean(0)
    left = list(among)
    while left:
        first = left.pop(0)
        gaps = (sample[:, left] - sample[:, first, None]).abs().nanmean(0)
        near = (gaps < 3 * sizes[left].minimum(sizes[first])).tolist()
        group = [first, *(k for k, close in zip(left, near, strict=True) if close)]
        if 3 <= len(group) <= 6 and _settle_bar(values, rules, group):
            left = [k for k in left if k not in group]


def _settle_bar(values: Tensor, rules: list[Rule], group: list[int]) -> bool:
    rows = values[:, group]
    rows = rows[~rows.sum(1).isnan()]
    # Unlike the levels of a yield curve, a bar's parts wander much further than they lie apart.
    if len(rows) < 30 or rows.std(1).mean() > 0.7 * rows.mean(1).std():
        return False
    tops, bottoms = (
        (rows == edge[:, None]).double().mean(0) for edge in (rows.amax(1), rows.amin(1))
    )
    high, low = group[int(tops.argmax())], group[int(bottoms.argmax())]
    body = [k for k in group if k not in (high, low)]
    if high == low or min(tops.max(), bottoms.max()) < 1 - 2 * BROKEN:
        return False

    def gap(close: int) -> float:
        """The other parts of the body lie nearer to the close before them than the reverse."""
        return sum(
            float((values[1:, k] - values[:-1, close]).abs().nanmean()) for k in body if k != close
        )

    close = min(body, key=gap)
    if rules[close].warp != "plain" and not rules[close].warped(rows).isfinite().all():
        return False
    warped = rules[close].warped(values)
    shared = replace(rules[close], growth=None, prior=1.0, above=[], below=[])
    shared.tick = min(rules[k].tick for k in group)
    rules[close].tick = shared.tick
    for k in set(body) - {close}:
        rules[k] = replace(shared, tie="open", parents=[close])
    for k, tie, edge in (
        (high, "high", warped[:, body].amax(1)),
        (low, "low", warped[:, body].amin(1)),
    ):
        wick = max(0.5 * float((warped[:, k] - edge).abs().nanmean()), 1e-12)
        rules[k] = replace(shared, tie=tie, parents=body, intercept=wick)
    rules[high].above, rules[low].below = body, body
    return True


def _tie(rule: Rule, parents: list[int], weights: Tensor, prior: float) -> None:
    rule.tie, rule.parents, rule.weights = "spread", parents, weights.tolist()
    rule.prior, rule.keeps_drift = prior, False


def _find_spreads(values: Tensor, warped: Tensor, rules: list[Rule], among: list[int]) -> None:
    """Each channel in turn looks among those before it for a spread that reverts, and for orders.

    Long histories come first, and of those the channel that the earlier ones explain least. So the
    ends of a yield curve are drawn freely, and the maturities between them are tied to both sides.
    """
    if len(among) < 2 or all(rules[k].growth is not None for k in among):
        return
    counts, earlier = (~warped.isnan()).sum(0).tolist(), list[int]()
    # Among many channels some spread reverts by luck, and each further parent adds to the luck.
    luck = 0.3 * math.log(len(among) * (len(among) - 1) / 2)
    centred = (warped - warped.nanmean(0)).nan_to_num()
    unexplained = centred / centred.norm(dim=0).clamp(min=1e-300)
    left = list(among)
    while left:
        ready = [k for k in left if rules[k].growth is not None or rules[k].prior == 0] or [
            k for k in left if counts[k] >= 0.9 * max(counts[j] for j in left)
        ]
        k = max(ready, key=lambda j: round(float(unexplained[:, j].norm()), 6))
        if rules[k].growth is None and earlier:
            parents = [
                j
                for j in earlier
                if (~(warped[:, j] + warped[:, k]).isnan()).sum() >= 0.85 * counts[k]
            ]
            # A count that grew with a price, as volume does, is not held to it.
            parents = [j for j in parents if bool(rules[j].tick) == bool(rules[k].tick)]
            if rules[k].prior > 0:
                _find_spread(warped, rules[k], k, parents, luck)
            _find_orders(values, rules, k, earlier, ORDER - luck)
        direction = unexplained[:, k] / unexplained[:, k].norm().clamp(min=1e-300)
        unexplained = unexplained - direction[:, None] * (direction @ unexplained)
        earlier.append(left.pop(left.index(k)))


def _find_spread(warped: Tensor, rule: Rule, child: int, among: list[int], luck: float) -> None:
    target, parents = warped[:, child], list[int]()
    best, size = Pull(target), float((target - target.nanmean()).square().nanmean())
    left = target - target.nanmean()
    others = (warped[:, among] - warped[:, among].nanmean(0)).nan_to_num()
    for count in range(1, min(MOST_PARENTS, len(among)) + 1):
        seen = others * ~left.isnan()[:, None]
        fits = (left.nan_to_num() @ seen).abs() / seen.norm(dim=0).clamp(min=1e-9 * others.norm())
        place = int(fits.argmax())
        if among[place] in parents:
            return
        parents = [*parents, among[place]]
        direction = others[:, place] / others[:, place].norm().clamp(min=1e-300)
        others = others - direction[:, None] * (direction @ others)
        weights, left = _line(warped[:, parents], target)
        pull, variance = Pull(left), float(left.square().nanmean())
        bar = -3.2 - 0.45 * count - luck
        if pull.statistic < bar and variance < 0.5 * size and pull.speed > 1.3 * best.speed:
            # Noise on top of a random walk looks like reversion, until longer lags are held fixed.
            if len(left) > 2000 and Pull(left, (1, 4, 16, 64)).statistic > bar + 0.7:
                continue
            _tie(rule, parents, weights, max(TIED_PRIOR, rule.prior))
            best, size = pull, variance


def _find_orders(
    values: Tensor, rules: list[Rule], child: int, among: list[int], bar: float
) -> None:
    """An order is a law if it held on every row, but for lone broken ones, and its gap reverts."""
    for k in among:
        pair = values[:, [child, k]]
        pair = pair[~pair.sum(1).isnan()]
        if len(pair) < 100:
            continue
        side = 1 if (pair[:, 0] - pair[:, 1]).median() > 0 else -1
        gap = side * (pair[:, 0] - pair[:, 1])
        broken = gap < 0
        if broken.double().mean() > 0.3 * BROKEN or (broken[1:] & broken[:-1]).any():
            continue
        # A gap that is far from closing needs no rule.
        gaps = [gap, side * (pair[:, 0] / pair[:, 1]).log()][: 2 if pair.min() > 0 else 1]
        tied = k in rules[child].parents
        near = (
            gap.kthvalue(len(gap) // 100 + 1).values < 4 * min(gap.std(), pair.std(0).min())
            and pair.T.corrcoef()[0, 1] > 0.3
        )
        if near and (tied or min(Pull(x).statistic for x in gaps) < bar):
            rule = rules[child]
            (rule.above if side > 0 else rule.below).append(k)
            alike = rule.warp == rules[k].warp and rule.offset == rules[k].offset
            if alike and not rule.tie and rule.prior and Pull(pair[:, 0]).statistic > ORDER:
                _tie(rule, [k], pair.new_ones(1), TIED_PRIOR)
