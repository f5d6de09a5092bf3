"""Autocallables and cliquets against term sheets that are read line by line."""

import math

import numpy as np
import pytest
import torch

from hedging import Autocallable, Cliquet, DeepHedger, NoHedge, VarianceSwap
from hedging.problem import Market, Terms
from sbts_torch import InputError

STEPS, YEARS = 24, 2.0


def walks(assets, count=300):
    moves = np.random.default_rng(0).normal(0, 0.06, (count, STEPS, assets))
    return 50 * np.exp(np.pad(moves.cumsum(1), ((0, 0), (1, 0), (0, 0))))


def cash_flows(note, path):
    """By step, what that note pays on one path."""
    worst = (path / (note.initial or path[0])).min(1)
    each, flows, missed = note.coupon * YEARS / note.observations, {}, 0
    for number in range(1, note.observations + 1):
        step = number * STEPS // note.observations
        level = note.autocall - note.step_down * (number - note.first_call)
        is_called = number >= note.first_call and worst[step] >= level
        flows[step] = 0.0
        if note.coupon_barrier is None:
            flows[step] += number * each * is_called
        elif is_called or worst[step] >= note.coupon_barrier:
            flows[step] += each * (1 + missed * note.memory)
            missed = 0
        else:
            missed += 1
        if is_called:
            flows[step] += 1
            return flows
    is_knocked_in = (worst.min() if note.daily else worst[-1]) < note.barrier
    flows[STEPS] += min(worst[-1] / note.strike, 1) if is_knocked_in else 1
    return flows


@pytest.mark.parametrize(
    ("assets", "note"),
    [
        (1, Autocallable()),
        (1, Autocallable(barrier=0.8, daily=True, observations=8, first_call=3, step_down=0.02)),
        (3, Autocallable(coupon_barrier=0.85, observations=6, strike=0.9)),
        (2, Autocallable(coupon_barrier=0.9, memory=True, observations=12, autocall=1.1)),
        (2, Autocallable(daily=True, initial=(55.0, 48.0))),
    ],
)
def test_an_autocallable_pays_and_discounts_as_its_term_sheet_says(assets, note):
    paths = walks(assets)
    flows, prices = [cash_flows(note, path) for path in paths], torch.tensor(paths)
    np.testing.assert_allclose(note.payoff(prices, YEARS), [sum(x.values()) for x in flows])
    market = Market(Terms(note, STEPS, YEARS, 0.1, assets=assets), prices, prices)
    for first in (0, 9):
        owed = [
            sum(x * math.exp(-0.1 * YEARS * k / STEPS) for k, x in own.items() if k >= first)
            for own in flows
        ]
        np.testing.assert_allclose(market.owed(first), owed)
    assert market.alive().sum((1, 2)).tolist() == [max(own) for own in flows]


def test_a_cliquet_and_a_capped_variance_swap():
    paths = walks(1)
    returns = paths[:, 4::4, 0] / paths[:, :-4:4, 0] - 1
    paid = Cliquet(6, 0.05, -0.08, 0.15, -0.02).payoff(torch.tensor(paths), YEARS)
    np.testing.assert_allclose(paid, returns.clip(-0.08, 0.05).sum(1).clip(-0.02, 0.15))
    variance = (np.diff(np.log(paths[..., 0])) ** 2).sum(1) / YEARS
    paid = VarianceSwap(0.03, cap=0.05).payoff(torch.tensor(paths), YEARS)
    np.testing.assert_allclose(paid, np.minimum(variance, 0.05) - 0.03)


@pytest.mark.parametrize("claim", [Autocallable(daily=True), Cliquet(6)])
def test_a_notes_state_uses_no_later_price(claim):
    prices = torch.tensor(walks(2, 5))
    other = torch.cat([prices[:, :11], 2 * prices[:, 11:]], 1)
    assert torch.equal(claim.state(prices)[:, :11], claim.state(other)[:, :11])


@pytest.mark.parametrize(
    "claim", [Autocallable(observations=(0.25, 1.0), initial=[50.0]), Cliquet(3, None, -0.1)]
)
def test_a_notes_hedger_is_saved_with_its_terms(claim, tmp_path):
    DeepHedger(claim, steps=STEPS).save(tmp_path / "note.safetensors")
    assert DeepHedger.load(tmp_path / "note.safetensors").terms.claim == claim


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Autocallable(coupon=8), "For 8% pass 0.08"),
        (lambda: Autocallable(barrier=70), "For 70% pass 0.7"),
        (lambda: Autocallable(observations=(0.5, 0.9)), "end at 1"),
        (lambda: Cliquet(local_cap=2), "For 2% pass 0.02"),
        (lambda: Cliquet(local_cap=0.01, local_floor=0.02), "local_floor is above"),
        (lambda: NoHedge(Autocallable(), volatility=0.2, assets=2), "move together"),
    ],
)
def test_terms_in_a_wrong_unit_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.slow
@pytest.mark.parametrize("claim", ["autocallable", "cliquet"])
def test_the_backtest_offers_the_notes(claim, command, price_file, tmp_path):
    flags = ["--claim", claim, "--steps", 8, "--epochs", 1, "--seed", 0, "--out", "out"]
    printed = command("sbts-hedge", price_file, *flags).stdout
    rmse = {
        x.split()[0]: float(x.split()[3])
        for x in printed.splitlines()
        if len(x.split()) == 6 and x[-1].isdigit()
    }
    assert rmse["generated"] < 1.2 * rmse["unhedged"]
