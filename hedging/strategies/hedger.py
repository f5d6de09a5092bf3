"""The deep hedger as a LightningModule."""

import json
import math
from collections.abc import Callable
from os import PathLike
from typing import Any, Self

import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor

from hedging.problem import (
    CLAIMS,
    RISKS,
    Claim,
    Market,
    Risk,
    SquaredError,
    Terms,
    from_plain,
    to_plain,
)
from hedging.strategies.policy import Policy
from hedging.strategies.strategy import Plan, Strategy
from sbts_torch.base import checks
from sbts_torch.errors import InputError
from sbts_torch.storage import load_archive, save_archive

FORMAT_VERSION = 1
_SQUARED = SquaredError()


class DeepHedger(LightningModule, Strategy):
    """Learns the premium of a sold claim and, with one network for each step, its hedge.

    A batch is a tensor of paths, or a tuple that starts with one. Validation logs ``val_loss``.

    Args:
        claim: a `Claim`, or a payoff function of the prices.
        steps: rebalancing dates, evenly spaced up to ``maturity``.
        rate: the continuously compounded interest per unit of time.
        cost: the share of each trade's value that it costs. It adds a no-trade band.
        risk: what the hedge minimises; it also sets the premium.
        assets: how many of the paths' first channels are traded prices.
        signals: how many further channels are only observed.
        warmup: prices before the start in each path, from which trailing volatilities are read.
        relative: divide each path by its price at the start; strike and PnL are then shares of it.
        limits: the lowest and highest position in each asset.
        state_premium: make the premium linear in the starting state, in place of one number.
        speculate: let the hedge seek the paths' mean return. By default the expected trading
            gain earns it nothing, since a sample's drift is mostly noise. Squared error ignores it.
        width: hidden units in each of a network's two layers.
    """

    def __init__(
        self,
        claim: Claim | Callable[[Tensor], Tensor],
        steps: int = 100,
        maturity: float = 1.0,
        rate: float = 0.0,
        cost: float = 0.0,
        *,
        risk: Risk = _SQUARED,
        assets: int = 1,
        signals: int = 0,
        warmup: int = 0,
        relative: bool = False,
        limits: tuple[float, float] | None = None,
        state_premium: bool = False,
        speculate: bool = False,
        width: int = 16,
        learning_rate: float = 0.01,
    ) -> None:
        super().__init__()
        given: Any = claim
        self.terms = Terms(
            given, steps, maturity, rate, cost, assets, signals, warmup, relative, limits
        )
        self._risk = from_plain("risk", risk, Risk, RISKS)  # type: ignore[type-abstract]
        self._learning_rate = checks.number("learning_rate", learning_rate, above=0)
        self._policy = Policy(self.terms, checks.whole("width", width), bool(state_premium))
        plain = vars(self.terms) | {
            "claim": to_plain(self.terms.claim, CLAIMS),
            "risk": to_plain(self._risk, RISKS),
            "state_premium": bool(state_premium),
            "speculate": bool(speculate),
            "width": int(width),
            "learning_rate": self._learning_rate,
        }
        # Plain values only, so that a checkpoint loads without unpickling any class.
        self._arguments: dict[str, Any] = json.loads(json.dumps(plain))

    @property
    def premium(self) -> Tensor:
        """The premium; with ``state_premium``, that of the average starting state."""
        return self._policy.average_premium().detach()

    def forward(self, paths: Any) -> Tensor:
        """The PnL of each path, with gradients. Shape: ``[paths]``."""
        outcome, premium, _ = self._outcome(paths)
        return outcome + premium

    def _market(self, paths: Tensor) -> Market:
        return Market(self.terms, paths, self._policy.cash_unit)

    def _plan(self, market: Market) -> Plan:
        return self._policy(market)

    def _batch_market(self, batch: Any) -> Market:
        return self._market(
            self.terms.checked(batch[0] if isinstance(batch, list | tuple) else batch)
        )

    def _outcome(self, batch: Any) -> tuple[Tensor, Tensor, Tensor | float]:
        """The PnL before the premium, the premium, and the mean gain that must not count."""
        market = self._batch_market(batch)
        plan = self._plan(market)
        positions = self._follow(plan)
        ignored = self._risk.cash_invariant and not self._arguments["speculate"]
        return (
            market.outcome(positions),
            plan.premium,
            market.gains(positions).mean() if ignored else 0.0,
        )

    def calibrate(self, batch: Any) -> None:
        """Take the data's scales from a batch of paths. Only the first call counts."""
        if not self._policy.calibrated:
            self._policy.calibrate(self._batch_market(batch))

    def settle(self, paths: Any) -> None:
        """Set the premium to its exact optimum for the trained hedge."""
        self._policy.base_premium += self._risk.missing_cash(self.pnl(paths))

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        if not self._policy.calibrated:
            self.calibrate(batch)
            for buffer in self._policy.buffers():
                buffer.copy_(self.trainer.strategy.broadcast(buffer))

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        outcome, premium, windfall = self._outcome(batch)
        # Minimising a cash-invariant risk would send the premium to infinity. So the hedge
        # minimises the risk, while the premium is regressed on what makes the PnL acceptable.
        # Under squared error the two gradients are those of the paper's one loss.
        pnl = outcome + premium.detach()
        with torch.no_grad():
            target = premium - pnl + pnl.mean() + self._risk.missing_cash(pnl)
        loss = self._risk(pnl - windfall) + (premium - target).square().mean()
        if not loss.isfinite():
            raise InputError(
                "The training loss is not finite. Lower learning_rate, rescale the prices, or "
                "check the claim's state."
            )
        return loss

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        outcome, premium, windfall = self._outcome(batch)
        loss = self._risk(outcome + premium - windfall) + self._risk.cash_invariant * premium.mean()
        self.log("val_loss", loss, batch_size=len(outcome), sync_dist=True, prog_bar=True)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        # A tiny eps keeps Adam blind to the PnL's scale.
        optimizer = torch.optim.Adam(self.parameters(), self._learning_rate, (0.9, 0.99), 1e-16)
        total = self.trainer.estimated_stepping_batches

        def one_cycle(step: int) -> float:
            if not 0 < total < math.inf:
                return min((step + 1) / 50, (1 + step / 100) ** -0.5)
            return min((step + 1) / (0.1 * total), 1) * (
                0.505 + 0.495 * math.cos(math.pi * min(step / total, 1))
            )

        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, one_cycle)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[self.CHECKPOINT_HYPER_PARAMS_KEY] = self._arguments
        checkpoint["hedger_format"] = FORMAT_VERSION

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get("hedger_format", 0) > FORMAT_VERSION:
            raise InputError("This checkpoint comes from a newer release. Upgrade sbts-torch.")
        theirs = checkpoint[self.CHECKPOINT_HYPER_PARAMS_KEY]
        # Arguments passed to load_from_checkpoint arrive here as objects, and are meant to differ.
        if self._trainer is not None and (
            names := [
                k for k, v in theirs.items() if self._arguments[k] != v and k != "learning_rate"
            ]
        ):
            raise InputError(
                f"The checkpoint is of a hedger with other arguments ({', '.join(names)}). "
                "Use the same ones, or another folder."
            )

    def save(self, file: str | PathLike[str]) -> None:
        """Write the hedger, whole or not at all."""
        save_archive(file, "hedger", FORMAT_VERSION, self._arguments, self.state_dict())

    @classmethod
    def load(
        cls,
        file: str | PathLike[str],
        *,
        claim: Claim | Callable[[Tensor], Tensor] | None = None,
        risk: Risk | None = None,
    ) -> Self:
        """Read a saved hedger onto the CPU. Pass a ``claim`` or ``risk`` of your own again."""
        arguments, tensors = load_archive(file, "hedger", FORMAT_VERSION)
        given: dict[str, Any] = {"claim": claim, "risk": risk}
        own = {name: part for name, part in given.items() if part is not None}
        hedger = cls(**arguments | own)
        for name in own:
            if hedger._arguments[name] != arguments[name]:
                raise InputError(
                    f"{file} was trained with another {name}, {arguments[name]['name']}. "
                    "Pass that one."
                )
        hedger.load_state_dict(tensors, assign=True)
        return hedger
