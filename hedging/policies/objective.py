"""What a policy is trained to minimise, and what is set by it once the training has ended."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from hedging.policies.bands import Plan, follow
from hedging.policies.policy import Policy
from hedging.policies.premium import Sale
from hedging.problem import Market, Risk

SHARES = (1.0, 0.8, 0.6, 0.4, 0.2, 0.0)
"""Of the networks' correction, among which held-out paths choose."""


@dataclass(frozen=True)
class Objective:
    """The ``risk`` of a ``policy``. A speculator's is less that of trading with ``no_claim``."""

    policy: Policy
    no_claim: Policy | None
    risk: Risk

    def outcome(self, market: Market, plan: Plan) -> tuple[Tensor, Tensor | float]:
        """The PnL before the premium, and the mean gain that must not count."""
        positions, tickets = follow(market, plan)
        ignored = self.risk.cash_invariant and self.no_claim is None
        windfall = market.gains(positions).mean() if ignored else 0.0
        return market.outcome(positions, tickets), windfall

    def _idle(self, market: Market) -> Tensor:
        """What a speculator makes with no claim. Shape: ``[paths]``."""
        if self.no_claim is None:
            return torch.zeros_like(market.liability)
        market = market.without_claim()
        return market.outcome(*follow(market, self.no_claim(market)))

    def training_loss(self, market: Market) -> Tensor:
        """One loss for the hedge and the premium."""
        plan = self.policy(market)
        premium, (outcome, windfall) = plan.premium, self.outcome(market, plan)
        idle = 0.0 if self.no_claim is None else self.risk(self._idle(market))
        # Minimising a cash-invariant risk would send the premium to infinity. So the hedge
        # minimises the risk, while the premium is regressed on what makes the PnL acceptable.
        # Under squared error the two gradients are those of the paper's one loss.
        pnl = outcome + premium.detach()
        with torch.no_grad():
            target = premium - pnl + pnl.mean() + self.risk.missing_cash(pnl) - idle
        loss = self.risk(pnl - windfall) + idle + (premium - target).square().mean()
        if self.no_claim is not None:
            # DDP wants a gradient for every parameter.
            loss = loss + 0 * self.no_claim.premium.weights.sum()
        return loss

    def validation_loss(self, market: Market) -> tuple[Tensor, Tensor]:
        """The loss, and the size against which a gain in it is judged."""
        plan = self.policy(market)
        outcome, windfall = self.outcome(market, plan)
        pnl, idle = outcome + plan.premium - windfall, self.risk(self._idle(market))
        loss = self.risk(pnl) + self.risk.cash_invariant * plan.premium.mean() + idle
        return loss, pnl.std(correction=0) / 2 if self.risk.cash_invariant else loss

    @torch.no_grad()
    def shrink(self, held_out: Iterable[Market]) -> None:
        """Keep that share of the networks' correction which does best on the ``held_out`` paths.

        Where the start is already the best hedge, the correction is the training paths' noise.
        """
        policy, parts = self.policy, []
        for market in held_out:
            view, rows = policy.view(market), []
            for share in SHARES:
                plan = policy(market, view.trusting(share))
                outcome, windfall = self.outcome(market, plan)
                rows.append(outcome + plan.premium - windfall)
            parts.append(torch.stack(rows))
        pnl = torch.cat(parts, 1)
        if not self.risk.cash_invariant:
            # The premium is settled afterwards, so the mean does not count.
            pnl = pnl - pnl.mean(1, keepdim=True)
        best = int(torch.stack([self.risk(each) for each in pnl]).argmin())
        policy.networks.scale(slice(policy.terms.traded), SHARES[best])

    @torch.no_grad()
    def settle_premium(self, markets: Iterable[Market]) -> None:
        """Shift the premium to its optimum for the hedge on those paths."""
        policy, premium, parts = self.policy, self.policy.premium, []
        for market in markets:
            view = policy.view(market)
            held = follow(market, policy(market, view))[0]
            before_costs = market.gains(held) - market.liability
            results = (market.outcome(held), before_costs, self._idle(market))
            parts.append((*results, premium.bounds(market).T, *view.sale))
        outcome, before_costs, idle, bounds, *sales = map(torch.cat, zip(*parts, strict=True))
        allowed = 0 if self.no_claim is None else self.risk(idle)
        # Cash passes one for one except near a bound, where it takes a few rounds.
        for _ in range(30):
            asked = premium.forward(policy.cash_unit, Sale(*sales), bounds.T)
            missing = self.risk.missing_cash(outcome + asked) - allowed
            premium.base += missing
            premium.charge.copy_((asked + missing + before_costs).mean())
            if missing.abs() < 1e-5 * policy.cash_unit:
                break
