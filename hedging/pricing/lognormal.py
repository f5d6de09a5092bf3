"""Black and Scholes's formulas for the legs of a claim, and its price by simulation."""

from collections.abc import Iterator

import torch
from torch import Tensor

from hedging.formulas import Greeks
from hedging.problem import Book, Claim, Market

FEWEST_SCENARIOS, MOST_SCENARIOS, FOR_ALL_PRICES = 1 << 13, 1 << 17, 1 << 22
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


def distinct_sales(
    market: Market, volatility: Tensor, correlation: Tensor
) -> tuple[Tensor, Tensor]:
    """The different rows of price, volatility and correlation at the sale, and each path's row.

    Shape: ``volatility`` is ``[paths, steps, assets]``, and ``correlation`` broadcasts to
    ``[paths, steps, assets, assets]``.
    """
    together = correlation.expand(*volatility.shape, -1)[:, 0].flatten(1)
    sales = torch.cat([market.prices[:, 0], volatility[:, 0], together], 1)
    return sales.detach().unique(dim=0, return_inverse=True)


def lognormal_price(market: Market, volatility: Tensor, correlation: Tensor) -> Tensor:
    """The whole claim's value at the sale, ``[paths]``, for the arguments of `distinct_sales`."""
    known, rest = closed_form(market, volatility), split(market.terms.claim)[1]
    price = torch.zeros_like(volatility[:, 0, 0]) if known is None else known.value[:, 0]
    if rest is None:
        return price
    assets = market.terms.assets
    sales, places = distinct_sales(market, volatility, correlation)
    spot, sigma, together = sales.split([assets, assets, assets**2], 1)
    roots = correlation_root(together.view(-1, assets, assets))
    room = min(FOR_ALL_PRICES // len(sales), MOST_SCENARIOS, 16 * BLOCK // market.prices[0].numel())
    count = 1 << max(room, FEWEST_SCENARIOS).bit_length() - 1
    walks, values = _walks(count, market.terms.steps, assets).to(spot), []
    for rows in _blocks(len(sales), walks.numel()):
        paths = _from_sale(market, spot[rows], _growth(market, walks, sigma[rows], roots[rows]))
        values.append(market.owed(0, rest, paths.flatten(0, 1)).view(paths.shape[:2]).mean(1))
    return price + torch.cat(values)[places]


def correlation_root(correlation: Tensor) -> Tensor:
    """The symmetric square root of each matrix, which may be singular."""
    variances, axes = torch.linalg.eigh(correlation)
    return (axes * variances.relu().sqrt()[..., None, :]) @ axes.mT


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


def _from_sale(market: Market, spot: Tensor, growth: Tensor) -> Tensor:
    """Whole paths, ``[paths, scenarios, steps + 1, assets]``, that begin at ``spot``."""
    future = growth.mul_((spot - market.due[0])[:, None, None])
    if market.terms.dividends:
        future += market.due[1:]
    return torch.cat([spot[:, None, None].expand(-1, growth.shape[1], -1, -1), future], 2)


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
