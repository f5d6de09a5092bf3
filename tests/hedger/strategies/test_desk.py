"""Options as instruments, fixed costs, Greeks, the speculator's premium, and resuming."""

import shutil
from pathlib import Path

import lightning.pytorch
import pytest
import pytorch_lightning
import torch
from scipy.stats import norm
from torch.utils.data import DataLoader

from hedging import DeepHedger, Entropic, EuropeanCall, EuropeanPut, fit
from sbts_torch import InputError, SBTSSampler, SBTSWarning, datasets

QUIET = dict.fromkeys(["enable_progress_bar", "enable_model_summary"], False)


def market(n, seed=0, steps=10, **options):
    generator = torch.Generator().manual_seed(seed)
    return datasets.black_scholes(n, steps, volatility=0.2, generator=generator, **options)


def call(spot, strike, left):
    spread = 0.2 * left**0.5
    d1 = torch.as_tensor(spot / strike).log() / spread + spread / 2
    delta = torch.special.ndtr(d1)
    value = spot * delta - strike * torch.special.ndtr(d1 - spread)
    return value, delta, (-(d1**2) / 2).exp() / (2.506628 * spot * spread)


def with_option(spot):
    return torch.stack([spot, call(spot, 1.05, 1 - torch.linspace(0, 1, 11) + 1e-9)[0]], 2)


@pytest.mark.slow
def test_an_option_that_may_expire_worthless_hedges_another():
    paths, test = with_option(market(10_000)), with_option(market(5000, 1))
    assert (paths[:, -1, 1] == 0).any()
    stock, both = DeepHedger(EuropeanCall(), 10), DeepHedger(EuropeanCall(), 10, instruments=1)
    fit(stock, paths[..., 0], epochs=2)
    fit(both, paths, epochs=4)
    assert both.pnl(test).std() < 0.45 * stock.pnl(test[..., 0]).std()
    assert float(both.premium) == pytest.approx(0.0797, abs=0.001)
    torch.testing.assert_close(both.hedge(test[0, :4]), both.positions(test)[0, 3])
    # The claim's own delta, not the stock that is held beside the option.
    assert float(both.greeks(test[0, :1]).delta) == pytest.approx(0.5398, abs=0.03)


@pytest.mark.slow
def test_a_fixed_cost_teaches_few_large_trades():
    risk, test = Entropic(10), market(10_000, 1)
    hedger, every_step = (
        DeepHedger(EuropeanCall(), 10, risk=risk, fixed_cost=x) for x in (0.002, 0)
    )
    for each in (hedger, every_step):
        fit(each, market(5000), epochs=3)
    assert (hedger.positions(test).diff() == 0).float().mean() > 0.5
    ours, theirs = (risk(each.pnl(test) - each.premiums(test)) for each in (hedger, every_step))
    assert ours < theirs + 0.002 * 10 - 0.008


@pytest.mark.slow
@pytest.mark.parametrize(
    "claim", [EuropeanCall(100), EuropeanPut(100), lambda s: (s[:, -1] - 100).relu()]
)
def test_greeks_against_black_scholes(claim):
    hedger = DeepHedger(claim, 20)
    fit(hedger, market(20_000, steps=20, start=100), epochs=8)
    for step, spot in ((0, 100), (6, 104), (10, 98), (14, 103)):
        value, delta, gamma = map(float, call(spot, 100, 1 - step / 20))
        if isinstance(claim, EuropeanPut):
            value, delta = value - spot + 100, delta - 1
        found = hedger.greeks(torch.linspace(100, spot, step + 1))
        assert [float(found.value), float(found.delta)] == pytest.approx([value, delta], rel=0.03)
        assert float(found.gamma) == pytest.approx(gamma, rel=0.15)


@pytest.mark.slow
def test_a_speculators_premium_does_not_depend_on_the_drift():
    hedger = DeepHedger(EuropeanCall(), 20, risk=Entropic(3), speculate=True)
    fit(hedger, market(40_000, steps=20, rate=0.15), epochs=6)
    assert float(hedger.premium) == pytest.approx(2 * norm.cdf(0.1) - 1, rel=0.04)


def test_the_best_weights_are_kept():
    class Spoil(lightning.pytorch.Callback):
        def on_train_epoch_start(self, trainer, module):
            if trainer.current_epoch == 1:
                trainer.optimizers[0].step = lambda closure: closure()
                for parameter in module.parameters():
                    parameter.data += 0.3

    hedger = DeepHedger(EuropeanCall(), 10)
    fit(hedger, market(2000), epochs=2, callbacks=[Spoil()])
    assert hedger.pnl(market(2000, 1)).std() < 0.023


@pytest.mark.slow
def test_training_ends_once_it_has_converged():
    assert fit(DeepHedger(EuropeanCall(), 10), market(5000)).current_epoch <= 5


@pytest.mark.usefixtures("short_learning")
def test_a_checkpoint_of_another_run_is_refused(tmp_path):
    def run(paths, strike=1.0, **options):
        hedger = DeepHedger(lambda s: (s[:, -1] - strike).relu(), 10)
        fit(hedger, paths, epochs=1, checkpoints=tmp_path, **options)
        return hedger.pnl(paths)

    assert torch.equal(run(market(300)), run(market(300)))
    for message, arguments in {
        "paths": {"paths": market(300, 1)},
        "payoff": {"paths": market(300), "strike": 1.1},
        "seed": {"paths": market(300), "seed": 5},
    }.items():
        with pytest.raises(InputError, match=f"{message}.*another folder"):
            run(**arguments)


def test_training_resumes_from_a_format_1_checkpoint(tmp_path):
    shutil.copy(Path(__file__).parents[2] / "saved/hedger-1-resumable.ckpt", tmp_path / "last.ckpt")
    hedger = DeepHedger.load_from_checkpoint(tmp_path / "last.ckpt")
    paths = datasets.black_scholes(500, 3, generator=torch.Generator().manual_seed(0))
    with pytest.warns(SBTSWarning, match="does not record"):
        assert fit(hedger, paths, epochs=5, checkpoints=tmp_path).current_epoch > 2


class Watch(lightning.pytorch.Callback, pytorch_lightning.Callback):
    def __init__(self):
        self.ends = []

    def on_train_batch_start(self, trainer, module, batch, index):
        self.ends += (batch[0] if isinstance(batch, list) else batch)[:, -1].double().tolist()


@pytest.mark.parametrize("package", [lightning.pytorch, pytorch_lightning])
def test_either_trainer_trains_logs_and_resumes_on_new_paths(package, tmp_path):
    sampler, seen = SBTSSampler(market(500).double(), log=True), []
    for epochs, start in ((1, None), (2, tmp_path / "last.ckpt")):
        hedger, watch = DeepHedger(EuropeanCall(), 10, cost=0.001), Watch()
        saver = package.callbacks.ModelCheckpoint(tmp_path, "last")
        logger = package.loggers.CSVLogger(tmp_path)
        trainer = package.Trainer(
            max_epochs=epochs,
            limit_train_batches=10,
            callbacks=[watch, saver],
            logger=logger,
            **QUIET,
        )
        trainer.fit(hedger, DataLoader(datasets.PathStream(sampler), 32), ckpt_path=start)
        seen.append(set(watch.ends))
    # Lightning fetches one batch before it tells the module where the run stands.
    assert len(seen[1]) == 320 and len(seen[0] & seen[1]) <= 32
    assert "cost: 0.001" in Path(logger.log_dir, "hparams.yaml").read_text()
    assert DeepHedger.load_from_checkpoint(saver.best_model_path).hparams.steps == 10


def test_fit_resumes_a_stream_on_new_paths(tmp_path):
    sampler, watches = SBTSSampler(market(500).double(), log=True), [Watch(), Watch()]
    for epochs, watch in enumerate(watches, 1):
        options = {"epochs": epochs, "batch_size": 8, "checkpoints": tmp_path, "callbacks": [watch]}
        fit(DeepHedger(EuropeanCall(), 10), datasets.PathStream(sampler), **options)
    assert len({*watches[0].ends, *watches[1].ends}) == 800


def test_a_band_that_starts_around_an_empty_book_learns_to_trade():
    hedger, test = DeepHedger(lambda s: (s[:, -1] - 1).abs(), 10, cost=0.001), market(5000, 1)
    fit(hedger, market(5000), epochs=4)
    assert hedger.pnl(test).std() < 0.5 * (test[:, -1] - 1).abs().std()
