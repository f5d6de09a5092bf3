"""The deep hedger as a LightningModule."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from os import PathLike
from typing import Any, Self

import lightning.pytorch
import pytorch_lightning
import torch
from torch import Tensor

from hedging.formulas import Greeks
from hedging.policies import (
    HEDGER,
    Objective,
    Plan,
    Policy,
    Valuation,
    check_checkpoint,
    export,
    is_version_1,
    reorder_optimizer,
    upgrade,
)
from hedging.pricing import ValueFunction
from hedging.problem import Book, Claim, Market, Risk, SquaredError, Terms, risk_of, to_plain
from hedging.strategies.strategy import Strategy, sample_of
from sbts_torch.base import checks
from sbts_torch.datasets import PathStream
from sbts_torch.errors import InputError

_SQUARED = SquaredError()


class DeepHedger(lightning.pytorch.LightningModule, pytorch_lightning.LightningModule, Strategy):  # type: ignore[misc]
    """Learns the premium of a sold claim and, with one network for each step, its hedge.

    A batch is a tensor of paths, or a tuple that starts with one. Validation logs ``val_loss``.
    The Trainers of ``lightning`` and of ``pytorch_lightning`` both train it.

    Args:
        claim: a `Claim`, or a payoff function of the prices.
        steps: rebalancing dates, evenly spaced up to ``maturity``.
        rate: the continuously compounded interest per unit of time.
        cost: the share of each trade's value that it costs, or one for each traded channel.
            It adds a no-trade band.
        fixed_cost: what each trade costs besides, in the PnL's unit; or one for each channel.
        dividend_yield: what holding an asset pays per unit of time, or one for each asset. For a
            currency it is the foreign interest, and for a future it equals ``rate``.
        dividends: the first asset's cash dividends, as ``{ex-dividend time: amount}``. The
            paths' prices must fall by them.
        rebalance_every: trade at every such step only, as 5 does weekly on daily prices.
        risk: what the hedge minimises; it also sets the premium.
        assets: how many of the paths' first channels are prices.
        hedge_with: the places, from 0, of the assets that can be traded; by default all. The others
            are observed, and their positions are zero.
        instruments: how many channels after those are traded too, at prices of any sign.
        signals: how many further channels are only observed.
        names: of all channels. `hedge` and `greeks` then find a frame's columns by them.
        warmup: prices before the start in each path, from which volatility is forecast.
        bars: the last two channels are the asset's high and low, whose ratio sharpens that
            forecast. Paths without them still serve, and get the forecast from closes.
        relative: divide each path by its price at the start; strike and PnL are then shares of it.
        limits: the lowest and highest position, or such a pair for each traded channel.
        state_premium: make the premium follow the starting state, in place of one number.
        speculate: let the hedge seek the paths' mean return. By default the expected trading
            gain earns it nothing, since a sample's drift is mostly noise. The premium then
            allows for what trading would earn with no claim. Squared error ignores it.
        width: hidden units in each of a network's two layers.
        learning_rate: Adam's, at its peak.
    """

    # Each Lightning would take the other's default for an override, and call it.
    configure_sharded_model = train_dataloader = val_dataloader = None  # type: ignore[assignment]
    test_dataloader = predict_dataloader = test_step = None  # type: ignore[assignment]

    def __init__(
        self,
        claim: Claim | Callable[[Tensor], Tensor],
        steps: int = 100,
        maturity: float = 1.0,
        rate: float = 0.0,
        cost: float | Sequence[float] = 0.0,
        *,
        risk: Risk = _SQUARED,
        assets: int = 1,
        instruments: int = 0,
        signals: int = 0,
        warmup: int = 0,
        bars: bool = False,
        relative: bool = False,
        limits: Sequence[Any] | None = None,
        fixed_cost: float | Sequence[float] = 0.0,
        dividend_yield: float | Sequence[float] = 0.0,
        dividends: Mapping[float, float] | Sequence[Sequence[float]] = (),
        rebalance_every: int = 1,
        hedge_with: Sequence[int] | None = None,
        names: Sequence[str] | None = None,
        state_premium: bool = False,
        speculate: bool = False,
        width: int = 16,
        learning_rate: float = 0.01,
    ) -> None:
        super().__init__()
        given: dict[str, Any] = dict(claim=claim, cost=cost, limits=limits, fixed_cost=fixed_cost)
        given |= dict(dividend_yield=dividend_yield, dividends=dividends, hedge_with=hedge_with)
        given |= dict(names=names)
        self.terms = Terms(
            steps=steps,
            maturity=maturity,
            rate=rate,
            assets=assets,
            instruments=instruments,
            signals=signals,
            warmup=warmup,
            bars=bars,
            relative=relative,
            rebalance_every=rebalance_every,
            **given,
        )
        self.risk, width = risk_of(risk), checks.whole("width", width)
        self._policy = Policy(self.terms, width, bool(state_premium))
        self._valuation = Valuation()
        # True from when `fit` has shown it the training paths until the training starts.
        self._knows_its_paths = False
        # An indifference price is measured against the best trading with no claim.
        self._no_claim: Policy | None = None
        if speculate and self.risk.cash_invariant:
            self._policy.closes = False
            self._no_claim = Policy(replace(self.terms, claim=Book(())), width, False)
        plain = vars(self.terms) | {
            "claim": to_plain(self.terms.claim),
            "risk": to_plain(self.risk),
            "state_premium": bool(state_premium),
            "speculate": bool(speculate),
            "width": width,
            "learning_rate": checks.number("learning_rate", learning_rate, above=0),
        }
        # Plain values only, so that a checkpoint loads without unpickling any class.
        self._arguments: dict[str, Any] = json.loads(json.dumps(plain))
        self.save_hyperparameters(dict(self._arguments))

    @property
    def premium(self) -> Tensor:
        """The premium; with ``state_premium``, that of the average starting state."""
        return self._policy.average_premium().detach()

    def forward(self, paths: Any) -> Tensor:
        """The PnL of each path, with gradients. Shape: ``[paths]``."""
        market = self._batch_market(paths)
        plan = self._plan(market)
        return self._objective().outcome(market, plan)[0] + plan.premium

    @torch.no_grad()
    def greeks(self, prices: Any, *, sold: Any = None) -> Greeks:
        """The claim's ``value``, ``delta`` and ``gamma`` now, for arguments as `hedge` takes them.

        They hold no costs and no charge for risk. Delta and gamma are for each asset, at unchanged
        volatility. Under ``relative``, value and prices are shares of those at the sale.
        """
        path, step = self._so_far(prices, sold)
        return self._valuation.greeks(self._policy, self._market(self.terms.checked(path)), step)

    def calibrate(self, batch: Any) -> None:
        """Take the data's scales from a batch of paths. Only the first call counts."""
        for policy in (self._policy, self._no_claim):
            if policy is not None and not policy.calibrated:
                market = self._batch_market(batch, first=True)
                policy.calibrate(market if policy is self._policy else market.without_claim())
                policy.position_unit.copy_(self._policy.position_unit)

    @torch.no_grad()
    def settle(self, paths: Any) -> None:
        """Learn those paths' range, set the premium to its optimum, and keep some for `greeks`.

        `fit` ends with this. After your own Trainer, call it with the training paths.
        """
        paths, policy = self.terms.checked(paths), self._policy
        policy.familiarity.fit(self._market(sample_of(paths, self.terms)))
        policy.confine(is_trained=True)
        self._objective().settle_premium(self._markets(paths))
        if not self.terms.relative:
            starts = paths[:, self.terms.warmup, : self.terms.assets]
            policy.premium.spots.copy_(torch.stack(starts.aminmax(dim=0)))
        self._valuation.keep(paths)

    @torch.no_grad()
    def _expect(self, paths: Tensor) -> None:
        """Calibrate on the training paths, and let the correction fade on their rarest states."""
        sample = sample_of(paths, self.terms)
        self.calibrate(sample)
        self._policy.familiarity.fit(self._market(sample))
        self._knows_its_paths = True

    def _objective(self) -> Objective:
        return Objective(self._policy, self._no_claim, self.risk)

    def _start_from(self, value: ValueFunction) -> None:
        """Correct that value function's delta, so that rivals share one. It precedes training."""
        self._policy.value = deepcopy(value).to(self._policy.cash_unit)

    def _market(self, paths: Tensor) -> Market:
        like = self._policy.cash_unit
        if like.dtype not in (torch.float32, torch.float64):
            raise InputError(f"The hedger is in {like.dtype}. Use it in float32 or float64.")
        return Market(self.terms, paths, like, self._policy.volatility)

    def _plan(self, market: Market) -> Plan:
        plan = self._policy(market)
        return plan._replace(premium=self._valuation.premium(self._policy, market, plan.premium))

    def _batch_market(self, batch: Any, first: bool = False) -> Market:
        paths = self.terms.checked(batch[0] if isinstance(batch, list | tuple) else batch)
        if first:
            self.terms.check_levels(paths)
        return self._market(paths)

    def on_train_start(self) -> None:
        self._policy.confine(is_trained=False)
        if not self._knows_its_paths:
            self._policy.familiarity.forget()
        self._knows_its_paths = False
        self._valuation.keep(self._valuation.paths.new_zeros(0))
        stream = getattr(self.trainer.train_dataloader, "dataset", None)
        if self.global_step and isinstance(stream, PathStream):
            stream.set_epoch(self.global_step)

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        if not all(policy.calibrated for policy in (self._policy, self._no_claim) if policy):
            with torch.autocast(self.device.type, enabled=False):
                self.calibrate(batch)
            self._follow_first_rank(self.trainer)

    def _follow_first_rank(self, trainer: Any) -> None:
        """Each rank calibrates and settles on its own paths, and all must hold one hedger."""
        if trainer.world_size > 1:
            ours = {key: tensor.cpu() for key, tensor in self.state_dict().items()}
            self.load_state_dict(trainer.strategy.broadcast(ours))

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        # Mixed precision would round away the prices' moves.
        with torch.autocast(self.device.type, enabled=False):
            loss = self._objective().training_loss(self._batch_market(batch))
        if not loss.isfinite():
            raise InputError(
                "The training loss is not finite. Lower learning_rate, rescale the prices, or "
                "check the claim's state."
            )
        return loss

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        with torch.autocast(self.device.type, enabled=False):
            market = self._batch_market(batch)
            loss, size = self._objective().validation_loss(market)
        count = len(market.prices)
        self.log("val_loss", loss, batch_size=count, sync_dist=True, prog_bar=True)
        self.log("val_size", size, batch_size=count, sync_dist=True, logger=False)

    def configure_optimizers(self) -> Any:
        # A tiny eps keeps Adam blind to the PnL's scale.
        optimizer = torch.optim.Adam(
            self.parameters(), self._arguments["learning_rate"], (0.9, 0.99), 1e-16
        )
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
        checkpoint.pop(self.CHECKPOINT_HYPER_PARAMS_NAME, None)
        checkpoint["hedger_format"] = HEDGER.version

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, *arguments: Any, **options: Any) -> Self:
        """Lightning's, with a plain error for a damaged file."""
        check_checkpoint(checkpoint_path)
        return super().load_from_checkpoint(checkpoint_path, *arguments, **options)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get("hedger_format", 0) > HEDGER.version:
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
        if is_version_1(checkpoint["state_dict"]):
            for optimizer in checkpoint.get("optimizer_states", []):
                reorder_optimizer(optimizer, len(list(self.parameters())))

    def _load_from_state_dict(self, state: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        upgrade(state, prefix, self._arguments)
        if self._no_claim is not None and f"{prefix}_no_claim.calibrated" not in state:
            like = state[f"{prefix}_policy.cash_unit"]
            state |= self._no_claim.to(like).state_dict(prefix=f"{prefix}_no_claim.")
        super()._load_from_state_dict(state, prefix, *rest)

    def save(self, file: str | PathLike[str]) -> None:
        """Write the hedger, whole or not at all."""
        HEDGER.save(file, self._arguments, self.state_dict())

    def export(self, file: str | PathLike[str]) -> None:
        """Write `positions` as a ``torch.export`` program, which needs only PyTorch to run.

        ``torch.export.load(file).module()`` takes a tensor of any number of paths. With one
        channel they have no last axis. It does not check their values.
        """
        if not self._policy.calibrated:
            raise InputError("This hedger has not been trained. Call fit before you export it.")
        export(self._policy, file)

    @classmethod
    def load(
        cls,
        file: str | PathLike[str],
        *,
        claim: Claim | Callable[[Tensor], Tensor] | None = None,
        risk: Risk | None = None,
    ) -> Self:
        """Read a saved hedger onto the CPU. Pass a ``claim`` or ``risk`` of your own again."""
        arguments, tensors = HEDGER.load(file)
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
