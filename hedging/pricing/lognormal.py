"""A claim's Greeks under Black and Scholes: by formula where there is one, else by simulation."""

from collections.abc import Iterator
from functools import lru_cache

import torch
from torch import Tensor

from hedging.formulas import Greeks
from hedging.problem import Book, Claim, Market, on_first_asset

SCENARIOS = 512
"""For a delta, whose error adds little to that of hedging in steps."""
FEWEST_FOR_A_PRICE, MOST_FOR_A_PRICE, FOR_ALL_PRICES = 1 << 13, 1 << 17, 1 << 22
"""A premium's error passes whole into every PnL, so it gets as many as time allows."""
BLOCK = 1 << 20
"""Simulated prices held at once."""


def split(claim: Claim) -> tuple[Book | None, Book | None]:
    """The legs that have a formula, and the others."""
    one = torch.ones(1, device="cpu")
    closed = tuple(
        x for x in claim.parts() if x[1]._by_formula or x[1].black_scholes(one, one, one)
    )
    others = tuple(leg for leg in claim.parts() if not any(leg[1] is x for _, x in closed))
    return Book(closed) if closed else None, Book(others) if others else None


def closed_form(market: Market, volatility: Tensor) -> Greeks | None:
    """Of the legs that have one: the value, ``[paths, steps]``, and delta and gamma by asset.

    A leg that ends is worth its payoff on that date, and nothing later.
    """
    total = None
    for (quantity, leg), life in zip(market.terms.claim.parts(), market.lives(), strict=True):
        if (greeks := market.greeks(leg, volatility)) is None:
            continue
        own = quantity * torch.stack(torch.broadcast_tensors(*greeks))
        if life is not None:
            end = life.sum(1)
            paid = market.payoff(None, leg, end[:, 0])[:, None, None]
            own = own * life
            own[0] += quantity * paid * (market.dates.to(end.device) == end[:, None])
        total = own if total is None else total + own
    if total is None:
        return None
    return Greeks(
        total[0, ..., 0], *torch.nn.functional.pad(total[1:], (0, market.terms.assets - 1))
    )


def lognormal_price(market: Market, volatility: Tensor, correlation: Tensor) -> Tensor:
    """The whole claim's value at the sale, ``[paths]``, for the arguments of `lognormal_hedge`."""
    known, rest = closed_form(market, volatility), split(market.terms.claim)[1]
    price = torch.zeros_like(volatility[:, 0, 0]) if known is None else known.value[:, 0]
    if rest is None:
        return price
    assets, roots = market.terms.assets, _roots(correlation, volatility)
    starts = torch.cat([market.prices[:, 0], volatility[:, 0], roots[:, 0].flatten(1)], 1)
    starts, places = starts.detach().unique(dim=0, return_inverse=True)
    spot, sigma, root = starts.split([assets, assets, assets**2], 1)
    room = min(
        FOR_ALL_PRICES // len(starts), MOST_FOR_A_PRICE, 16 * BLOCK // market.prices[0].numel()
    )
    count = 1 << max(room, FEWEST_FOR_A_PRICE).bit_length() - 1
    walks, values = _walks.__wrapped__(count, market.terms.steps, assets).to(spot), []
    for rows in _blocks(len(starts), walks.numel()):
        past, own = spot[rows, None], root[rows].view(-1, assets, assets)
        paths = _continued(market, past, _growth(market, walks, sigma[rows], own))
        values.append(_mean_owed(market, rest, paths, 0))
    return price + torch.cat(values)[places]


def lognormal_hedge(
    market: Market, volatility: Tensor, correlation: Tensor
) -> tuple[Tensor, Tensor]:
    """The whole claim's delta and gamma, each shaped like ``volatility``.

    Shape: ``volatility`` is ``[paths, steps, assets]``, and ``correlation`` broadcasts to
    ``[paths, steps, assets, assets]``.
    """
    known, rest = closed_form(market, volatility), split(market.terms.claim)[1]
    found = volatility.new_zeros(2, *volatility.shape)
    if known is not None:
        found += torch.stack(known[1:])
    if rest is not None:
        found += _simulated(market, rest, volatility, _roots(correlation, volatility))
    return found[0], found[1]


def _roots(correlation: Tensor, volatility: Tensor) -> Tensor:
    variances, axes = torch.linalg.eigh(correlation)
    return ((axes * variances.relu().sqrt()[..., None, :]) @ axes.mT).expand(*volatility.shape, -1)


def _simulated(market: Market, claim: Claim, volatility: Tensor, root: Tensor) -> Tensor:
    """Delta and gamma, stacked, by bumping the prices after each step on common scenarios."""
    prices, terms = market.prices, market.terms
    found = volatility.new_zeros(2, *volatility.shape)
    for step in range(terms.steps):
        walks = _walks(SCENARIOS, terms.steps - step, terms.assets).to(prices)
        for rows in _blocks(len(prices), SCENARIOS * prices[0].numel()):
            past, sigma = prices[rows, : step + 1], volatility[rows, step]
            paths = _continued(market, past, _growth(market, walks, sigma, root[rows, step]))
            middle = _mean_owed(market, claim, paths, step)
            for asset in range(1 if on_first_asset(claim) else terms.assets):
                bump = (0.5 * sigma[:, asset] * market.interval**0.5).clamp(1e-4, 0.1)
                future = paths[:, :, step + 1 :, asset]
                shift = (future - market.due[step + 1 :, asset]) * bump[:, None, None]
                future += shift
                up = _mean_owed(market, claim, paths, step)
                future.sub_(shift, alpha=2)
                down = _mean_owed(market, claim, paths, step)
                future += shift
                move = bump * (past[:, -1, asset] - market.due[step, asset])
                found[0, rows, step, asset] = (up - down) / (2 * move)
                found[1, rows, step, asset] = (up - 2 * middle + down) / move**2
    return found


def _blocks(rows: int, size: int) -> Iterator[slice]:
    count = max(1, BLOCK // size)
    return (slice(first, first + count) for first in range(0, rows, count))


def _growth(market: Market, walks: Tensor, volatility: Tensor, root: Tensor) -> Tensor:
    """Each scenario's prices over their start. Shape: ``[paths, scenarios, steps, assets]``."""
    sigma = volatility[:, None, None]
    elapsed = market.interval * torch.arange(1, walks.shape[1] + 1, device=walks.device)[:, None]
    if market.terms.assets > 1:
        walks = (walks.flatten(0, 1) @ root).unflatten(1, walks.shape[:2])
    logs = sigma * market.interval**0.5 * walks
    return logs.add_((market.terms.rate - market.yields - sigma**2 / 2) * elapsed).exp_()


def _continued(market: Market, past: Tensor, growth: Tensor) -> Tensor:
    """Whole paths, ``[paths, scenarios, steps + 1, assets]``, that begin with ``past``."""
    step = past.shape[1] - 1
    future = growth.mul_((past[:, -1] - market.due[step])[:, None, None])
    if market.terms.dividends:
        future += market.due[step + 1 :]
    return torch.cat([past[:, None].expand(-1, growth.shape[1], -1, -1), future], 2)


def _mean_owed(market: Market, claim: Claim, paths: Tensor, step: int) -> Tensor:
    owed = market.owed(step, claim, paths.flatten(0, 1))
    return owed.view(paths.shape[:2]).mean(1) / market.discount[step]


@lru_cache(32)
def _walks(count: int, steps: int, assets: int) -> Tensor:
    """Fixed, antithetic random walks, ``[count, steps, assets]``, which make values smooth.

    The first Sobol coordinates, which are the most even, go to a walk's end and broadest shapes.
    """
    with torch.device("cpu"):
        engine = torch.quasirandom.SobolEngine(steps * assets, scramble=True, seed=0)
        points = engine.draw(count // 2, dtype=torch.float64).clamp(1e-10, 1 - 1e-10)
        times = torch.arange(1, steps + 1, dtype=torch.float64)[:, None]
    # The principal components of a walk that is pinned at both ends are these sines.
    angles = times[:-1].T * torch.pi / steps
    sines = (times * angles).sin() / (angles / 2).sin() / 2**0.5
    shapes = torch.cat([times, sines], 1) / steps**0.5
    half = torch.einsum("tk,nka->nta", shapes, torch.special.ndtri(points).view(-1, steps, assets))
    return torch.cat([half, -half]).float()
