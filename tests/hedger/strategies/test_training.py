"""Trained premiums against independent prices, and training through Lightning."""

import math
import os
import sys

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback, Trainer
from scipy.stats import norm
from torch.nn.utils import parameters_to_vector
from torch.utils.data import DataLoader, TensorDataset

from hedging import (
    Asian,
    Barrier,
    Basket,
    BlackScholesDelta,
    DeepHedger,
    Digital,
    Entropic,
    EuropeanCall,
    EuropeanPut,
    ExpectedShortfall,
    ForwardStart,
    Lookback,
    VarianceSwap,
    WhalleyWilmott,
    fit,
)
from sbts_torch import InputError, SBTSSampler, datasets

QUIET = dict.fromkeys(
    ["logger", "enable_progress_bar", "enable_model_summary", "enable_checkpointing"], False
)


def market(n, seed=0, steps=10, **options):
    return datasets.black_scholes(
        n, steps, **{"volatility": 0.2} | options, generator=torch.Generator().manual_seed(seed)
    )


def trained(claim, paths, epochs=3, **options):
    hedger = DeepHedger(claim, steps=10, **options)
    fit(hedger, paths, epochs=epochs)
    return hedger


def error_of(hedger, paths):
    return float(hedger.pnl(paths).std()) / len(paths) ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("source", "limit"), [("true", 0.00115), ("generated", 0.00118)])
def test_the_papers_setting(source, limit, rng):
    paths = datasets.black_scholes(10_000, 100, generator=rng)
    hedger = DeepHedger(EuropeanCall(strike=1.0))
    fit(
        hedger,
        paths
        if source == "true"
        else datasets.generated(SBTSSampler(paths, log=True), 10_000, generator=rng),
    )
    assert float(hedger.premium) == pytest.approx(0.3829, abs=0.002)
    assert hedger.pnl(datasets.black_scholes(50_000, 100, generator=rng)).square().mean() <= limit


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "strike"), [(0.0, 1.0), (0.08, 1.15)])
def test_black_scholes_prices_and_parity(rate, strike):
    paths, bond = market(20_000, rate=rate), strike * math.exp(-rate)
    d2 = -math.log(bond) / 0.2 - 0.1
    call, put, digital = (
        trained(kind(strike), paths, rate=rate) for kind in (EuropeanCall, EuropeanPut, Digital)
    )
    price = norm.cdf(d2 + 0.2) - bond * norm.cdf(d2)
    for hedger, exact in (
        (call, price),
        (put, price - 1 + bond),
        (digital, math.exp(-rate) * norm.cdf(d2)),
    ):
        assert float(hedger.premium) == pytest.approx(exact, abs=4 * error_of(hedger, paths))
    assert float(call.premium - put.premium) == pytest.approx(1 - bond, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("claim", "payoff", "share_left"),
    [
        (Lookback(1.05), lambda s: np.maximum(s.max(1) - 1.05, 0), 0.4),
        (Asian(), lambda s: np.maximum(s[:, 1:].mean(1) - 1, 0), 0.4),
        (
            Barrier(1.0, 0.9, "down-and-out"),
            lambda s: np.maximum(s[:, -1] - 1, 0) * (s.min(1) > 0.9),
            0.3,
        ),
        (ForwardStart(), lambda s: np.maximum(s[:, -1] - s[:, 5], 0), 0.4),
        (VarianceSwap(), lambda s: (np.diff(np.log(s)) ** 2).sum(1), 1.01),
        (lambda s: s[:, -1] - s.amin(1), lambda s: s[:, -1] - s.min(1), 0.4),
    ],
)
def test_path_dependent_claims_against_monte_carlo(claim, payoff, share_left):
    moves = np.random.default_rng(0).normal(0.003, 0.2 * 0.1**0.5, (400_000, 10))
    values = math.exp(-0.05) * payoff(np.exp(np.pad(moves.cumsum(1), ((0, 0), (1, 0)))))
    paths = market(20_000, rate=0.05)
    hedger = trained(claim, paths, epochs=6, rate=0.05)
    error = math.hypot(error_of(hedger, paths), values.std() / 400_000**0.5)
    assert float(hedger.premium) == pytest.approx(values.mean(), abs=4 * error)
    assert hedger.pnl(market(10_000, 1, rate=0.05)).std() < share_left * values.std()


def test_a_basket_is_hedged_with_both_assets():
    paths = torch.stack([market(20_000, seed) for seed in (0, 1)], 2)
    hedger, payoff = trained(Basket(), paths, epochs=6, assets=2), (paths[:, -1].mean(1) - 1).relu()
    assert float(hedger.premium) == pytest.approx(
        float(payoff.mean()), abs=4 * float(payoff.std()) / 20_000**0.5
    )
    assert hedger.pnl(paths).std() < 0.3 * payoff.std()


@pytest.mark.slow
@pytest.mark.parametrize(
    "risk", [lambda level: Entropic(20 / level), lambda level: ExpectedShortfall()]
)
def test_the_indifference_price_scales_with_the_price_level(risk):
    paths, premiums = market(10_000), []
    for level in (1, 5000):
        hedger = trained(EuropeanCall(level), level * paths, risk=risk(level), cost=0.002)
        assert float(risk(level)(hedger.pnl(level * paths))) == pytest.approx(0, abs=1e-5 * level)
        premiums.append(float(hedger.premium) / level)
    assert 0.0797 < premiums[0] < 0.14 and premiums[1] == pytest.approx(premiums[0], rel=0.01)


@pytest.mark.slow
def test_costs_teach_a_band_that_beats_the_classics():
    risk = Entropic(10)
    terms = {"steps": 10, "cost": 0.02, "volatility": 0.2}
    test = market(50_000, 1)
    hedger = trained(EuropeanCall(), market(20_000), epochs=8, risk=risk, cost=0.02)
    rivals = (
        WhalleyWilmott(EuropeanCall(), aversion=10, **terms),
        BlackScholesDelta(EuropeanCall(), **terms),
    )
    ours, band, delta = (risk(s.pnl(test) - s.premiums(test)) for s in (hedger, *rivals))
    assert ours < band < delta
    assert (hedger.positions(test).diff() == 0).float().mean() > 0.2


@pytest.mark.slow
def test_only_a_speculator_bets_on_the_drift():
    paths = market(10_000, rate=0.15)
    careful, bold = (
        trained(EuropeanCall(), paths, risk=Entropic(5), speculate=flag).positions(paths).mean()
        for flag in (False, True)
    )
    assert bold > careful + 0.3


def test_limits_hold():
    positions = trained(EuropeanCall(), market(2000), 1, limits=(0.25, 0.5), cost=0.001).positions(
        market(2000, 1)
    )
    assert positions.min() == 0.25 and positions.max() == 0.5


def test_the_premium_follows_a_signal(rng):
    volatility = 0.1 + 0.3 * torch.rand(20_000, 1, generator=rng)
    prices = (
        volatility * market(20_000, volatility=1).log()
        + (volatility - volatility**2) / 2 * torch.linspace(0, 1, 11)
    ).exp()
    paths = torch.stack([prices, volatility.expand_as(prices)], 2)
    premiums = trained(EuropeanCall(), paths, 6, signals=1, state_premium=True).premiums(paths)
    assert np.abs(premiums.numpy() - (2 * norm.cdf(volatility[:, 0] / 2) - 1)).max() < 0.004


def test_a_users_own_trainer_and_checkpoint(tmp_path, rng):
    hedger = DeepHedger(EuropeanCall(5000), steps=10, risk=Entropic(0.001))
    paths = market(8000, start=5000)
    trainer = Trainer(max_epochs=5, **QUIET)
    trainer.fit(
        hedger,
        DataLoader(TensorDataset(paths), 200, True, generator=rng),
        DataLoader(paths[:500], 500),
    )
    assert float(hedger.premium) == pytest.approx(
        float(Entropic(0.001)(hedger.pnl(paths) - hedger.premium)), rel=0.01
    )
    trainer.save_checkpoint(tmp_path / "c.ckpt")
    loaded = DeepHedger.load_from_checkpoint(tmp_path / "c.ckpt", weights_only=True)
    assert torch.equal(loaded.pnl(paths), hedger.pnl(paths))


@pytest.mark.slow
def test_a_stream_trains_under_fit_and_an_open_ended_trainer():
    stream = datasets.PathStream(SBTSSampler(market(5000), log=True))
    own = DeepHedger(EuropeanCall(), steps=10)
    Trainer(max_epochs=2, limit_train_batches=50, **QUIET).fit(own, DataLoader(stream, 256))
    for hedger in (own, trained(EuropeanCall(), stream, 2)):
        assert float(hedger.premium) == pytest.approx(0.0797, abs=0.003)


class Crash(Callback):
    def on_train_epoch_start(self, trainer, module):
        if trainer.current_epoch == 2:
            raise MemoryError


@pytest.mark.usefixtures("short_learning")
def test_resuming_ends_where_one_run_does(tmp_path):
    paths, whole = market(2000), trained(Asian(), market(2000), 4)
    with pytest.raises(MemoryError):
        fit(
            DeepHedger(Asian(), steps=10),
            paths,
            epochs=4,
            checkpoints=tmp_path,
            callbacks=[Crash()],
        )
    resumed = DeepHedger(Asian(), steps=10)
    fit(resumed, paths, epochs=4, checkpoints=tmp_path)
    assert torch.equal(resumed.pnl(paths), whole.pnl(paths))
    with pytest.raises(InputError, match="other arguments"):
        fit(DeepHedger(Asian(1.1), steps=10), paths, epochs=4, checkpoints=tmp_path)


def test_fit_stops_early_and_leaves_no_trace(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    before = torch.get_rng_state()
    trainer = fit(DeepHedger(EuropeanCall(), steps=10), market(40), epochs=50, patience=2)
    assert trainer.current_epoch < 20 and torch.equal(before, torch.get_rng_state())
    assert not list(tmp_path.iterdir()) and capfd.readouterr() == ("", "")


@pytest.mark.usefixtures("short_learning")
def test_saving(tmp_path):
    paths = market(500).double()
    hedger = DeepHedger(
        Barrier(1, 1.3), steps=10, cost=0.01, risk=ExpectedShortfall(0.9), limits=(-math.inf, 1)
    ).double()
    fit(hedger, paths, epochs=1)
    hedger.save(tmp_path / "h")
    assert torch.equal(DeepHedger.load(tmp_path / "h").pnl(paths), hedger.pnl(paths))
    with pytest.raises(InputError, match="holds a hedger"):
        SBTSSampler.load(tmp_path / "h")
    own = trained(lambda s: s[:, -1] ** 2, paths, 1)
    own.save(tmp_path / "h")
    with pytest.raises(InputError, match="claim="):
        DeepHedger.load(tmp_path / "h")
    assert torch.equal(
        DeepHedger.load(tmp_path / "h", claim=lambda s: s[:, -1] ** 2).pnl(paths), own.pnl(paths)
    )


@pytest.mark.usefixtures("short_learning")
def test_no_tensor_is_made_on_the_default_device():
    paths, terms = market(50, steps=12), {"steps": 10, "warmup": 2, "cost": 0.01}

    def pnl():
        return torch.cat(
            [DeepHedger(Asian(), **terms).pnl(paths), WhalleyWilmott(Asian(), **terms).pnl(paths)]
        )

    with torch.device("meta"):
        found = pnl()
    assert torch.equal(found, pnl())


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
def test_on_cuda():
    hedger = DeepHedger(EuropeanCall(), steps=10).cuda()
    fit(hedger, market(10_000), epochs=2)
    assert hedger.premium.is_cuda and float(hedger.premium) == pytest.approx(0.0797, abs=0.002)


RANK_SCRIPT = """
from itertools import islice
import torch
from lightning.pytorch import Trainer
from torch.utils.data import DataLoader
from hedging import DeepHedger, EuropeanCall, fit
from sbts_torch import SBTSSampler, datasets

# From Python 3.14 on, a loader's workers import this file again.
if __name__ == "__main__":
    rng = torch.Generator().manual_seed(0)
    paths = datasets.black_scholes(4000, 5, volatility=0.2, generator=rng)
    stream = datasets.PathStream(SBTSSampler(paths, log=True))
    own, fitted = (DeepHedger(EuropeanCall(), steps=5, cost=0.0001) for _ in range(2))
    options = {"accelerator": "cpu", "devices": 2, "strategy": "ddp"}
    trainer = Trainer(max_steps=100, logger=False, enable_checkpointing=False, **options)
    trainer.fit(own, DataLoader(stream, 128))
    fit(fitted, stream, epochs=2, **options)
    drawn = torch.cat([batch for (batch,) in islice(DataLoader(stream, 4, num_workers=2), 4)])
    found = [drawn, own.state_dict(), fitted.state_dict(), own.premium, fitted.premium]
    torch.save(found, f"{trainer.global_rank}.pt")
"""


@pytest.mark.slow
def test_two_ranks_draw_distinct_paths_and_train_one_hedger(torchrun, tmp_path):
    (tmp_path / "ranks.py").write_text(RANK_SCRIPT)
    torchrun(2, "ranks.py")
    first, second = (torch.load(tmp_path / f"{rank}.pt") for rank in (0, 1))
    assert len(torch.cat([first[0], second[0]]).unique(dim=0)) == 32
    torch.testing.assert_close(first[1:], second[1:], rtol=0, atol=0)
    assert [float(x) for x in first[3:]] == pytest.approx([0.0797] * 2, abs=0.004)


SPAWN_SCRIPT = """
import torch
from lightning.pytorch import Callback
from hedging import DeepHedger, EuropeanCall, fit
from sbts_torch import datasets


class Spoil(Callback):
    def on_train_batch_end(self, trainer, hedger, *_):
        if trainer.current_epoch:
            for weights in hedger.parameters():
                weights.data.fill_(0.5)


if __name__ == "__main__":
    paths = datasets.black_scholes(4000, 5, volatility=0.2, generator=torch.Generator())
    hedger = DeepHedger(EuropeanCall(), steps=5)
    fit(hedger, paths, epochs=2, strategy="ddp_spawn", devices=2, callbacks=[Spoil()])
    print(float(hedger.pnl(paths).std()))
"""


@pytest.mark.slow
def test_spawned_ranks_hand_back_the_best_weights(python, tmp_path):
    (tmp_path / "spawn.py").write_text(SPAWN_SCRIPT)
    loopback = {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}
    # Five trades of the delta leave a deviation of about 0.03.
    assert float(python("spawn.py", env=os.environ | loopback).stdout.split()[-1]) < 0.033


@pytest.mark.parametrize("damage", ["empty", "cut short", "altered"])
def test_a_damaged_checkpoint_is_named(damage, rng, tmp_path):
    paths = datasets.black_scholes(300, 2, volatility=0.2, generator=rng)
    options = {"epochs": 1, "checkpoints": tmp_path}
    fit(DeepHedger(EuropeanCall(), steps=2), paths, **options)
    file = tmp_path / "last.ckpt"
    data = file.read_bytes()
    altered = data[:300] + bytes(50) + data[350:]
    data = {"empty": b"", "cut short": data[: len(data) // 2], "altered": altered}[damage]
    file.write_bytes(data)
    with pytest.raises(InputError, match=r"last\.ckpt is damaged"):
        fit(DeepHedger(EuropeanCall(), steps=2), paths, **options)
    with pytest.raises(InputError, match=r"last\.ckpt is damaged"):
        DeepHedger.load_from_checkpoint(file)
    assert file.read_bytes() == data


@pytest.mark.parametrize("source", ["tensor", "own validation", "stream"])
def test_training_never_sees_its_validation_paths(source):
    ends = {"training": set(), "validation": set()}

    class Watch(Callback):
        def on_train_batch_start(self, trainer, hedger, batch, index):
            ends["training"] |= {*map(tuple, batch.flatten(1).tolist())}

        def on_validation_batch_start(self, trainer, hedger, batch, *_):
            ends["validation"] |= {*map(tuple, batch.flatten(1).tolist())}

    paths, options = market(300), {}
    if source == "own validation":
        options["validation"] = market(30, 1)
    if source == "stream":
        paths = datasets.PathStream(SBTSSampler(paths, log=True))
    fit(DeepHedger(EuropeanCall(), steps=10), paths, epochs=2, callbacks=[Watch()], **options)
    assert len(ends["training"]) >= 270 and len(ends["validation"]) >= 30
    assert not ends["training"] & ends["validation"]


def test_a_correction_that_held_out_paths_do_not_bear_out_is_dropped():
    class Spoil(Callback):
        def on_fit_start(self, trainer, hedger):
            hedger._policy.networks.common[-1].data[-1] += 0.5

    hedger, test = DeepHedger(EuropeanCall(), steps=10, learning_rate=1e-9), market(500, 1)
    fit(hedger, market(5000), epochs=1, callbacks=[Spoil()])
    delta = BlackScholesDelta(EuropeanCall(), steps=10, volatility=0.2)
    torch.testing.assert_close(hedger.positions(test), delta.positions(test), atol=0.005, rtol=0)


def test_validation_sees_a_rounds_mean_weights_and_training_goes_on_from_the_latest():
    class Watch(Callback):
        def __init__(self):
            self.starts, self.steps, self.validated = [], [], []

        def on_train_epoch_start(self, trainer, hedger):
            self.starts.append(parameters_to_vector(hedger.parameters()).detach())

        def on_train_batch_end(self, trainer, hedger, *_):
            self.steps.append(parameters_to_vector(hedger.parameters()).detach())

        def on_validation_batch_start(self, trainer, hedger, *_):
            self.validated.append(parameters_to_vector(hedger.parameters()).detach())

    watch = Watch()
    fit(DeepHedger(EuropeanCall(), steps=10), market(2000), epochs=3, callbacks=[watch])
    rounds = torch.stack(watch.steps).unflatten(0, (3, 50))
    expected = [rounds[0].mean(0), rounds[1].mean(0), rounds[2, -1]]
    torch.testing.assert_close(watch.validated, expected)
    assert watch.starts[1].equal(rounds[0, -1]) and not watch.starts[1].allclose(expected[0])


def test_the_mean_weights_are_what_is_kept():
    hedger, kept = DeepHedger(EuropeanCall(), steps=10), []

    class StopAfterOne(Callback):
        def on_validation_batch_start(self, trainer, hedger, *_):
            kept.append(hedger._policy.premium.weights.detach().clone())
            trainer.should_stop = True

    fit(hedger, market(2000), callbacks=[StopAfterOne()])
    assert len(kept) == 1 and hedger._policy.premium.weights.equal(kept[0])
