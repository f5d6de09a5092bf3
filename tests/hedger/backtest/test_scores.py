from dataclasses import replace

import pytest
import torch

from hedging import Entropic, SquaredError
from hedging.problem import Accounts, Estimate, estimates, ratios
from hedging.reports.tables import mean_result
from hedging.risk import scored, standing


def books_of(premium, **pnl):
    return {name: Accounts(x, premium, 0 * x, 0 * x) for name, x in pnl.items()}


def test_a_sixth_of_the_error_is_no_tie_even_if_one_period_holds_most_of_it(rng):
    size = torch.ones(300, dtype=torch.float64)
    size[100:130] = 8
    ours, theirs = torch.randn(2, 300, generator=rng, dtype=torch.float64) * size
    scores = scored(books_of(size, ours=ours, theirs=6 * theirs), SquaredError(), 21, 0, size)
    assert scores.standing("theirs") == "better"
    value, low, high = scores.ratios["theirs"]
    assert value == pytest.approx(scores.values["ours"] / scores.values["theirs"])
    assert low * high == pytest.approx(value**2) and low < 1 / 6 < high


def test_one_wild_period_does_not_take_the_interval_of_an_rmse_down_to_zero(rng):
    pnl = torch.randn(600, generator=rng) * torch.where(torch.arange(600) < 60, 8, 1)
    (found,) = estimates(lambda rows: pnl[rows].square().mean().sqrt()[None], 600, 21, rng, [0])
    assert 0 < found.low < 1 < found.value < found.high


def test_intervals_of_ratios_cover_the_truth(rng):
    covered = []
    for _ in range(200):
        squares = torch.randn(800, 2, generator=rng).square() * torch.tensor([1.0, 3.0])
        (found,) = ratios(lambda rows, x=squares: x[rows].mean(0), 800, 4, rng)
        covered.append(found.low < 1 / 3 < found.high)
    assert 0.89 <= sum(covered) / 200 <= 0.995


@pytest.mark.parametrize(
    ("ratio", "periods", "word"),
    [
        ((0.8, 0.7, 0.9), 30, "better"),
        ((1.2, 1.1, 1.3), 30, "worse"),
        ((0.95, 0.85, 1.05), 30, "within noise"),
        ((0.8, 0.7, 0.9), 5, "too few periods"),
        ((0.3, 0.05, 1.8), 30, "too few periods"),
    ],
)
def test_a_verdict_needs_enough_periods(ratio, periods, word):
    assert standing(Estimate(*ratio), periods) == word


def test_the_premiums_error_and_the_hedges_make_up_the_pnl():
    fair, slips = torch.full((400,), 0.03).double(), torch.tensor([0.004, -0.004] * 200).double()
    books = books_of(fair - 0.003, ours=slips - 0.003, theirs=2 * slips)
    scores = scored(books, SquaredError(), 10, 0, fair)
    assert scores.errors["ours"] == pytest.approx({"premium_error": 0.003, "hedge_error": 0.004})
    assert scores.values["ours"] == pytest.approx(0.005)
    assert mean_result(scores).startswith("Its mean loss is 0.300% of the price")


@pytest.mark.parametrize(("lead", "word"), [(1, "better"), (-1, "worse"), (0, "within noise")])
def test_scores_that_may_be_negative_are_judged_by_their_gap(lead, word, rng):
    noise, premium = torch.randn(400, generator=rng).double(), torch.full((400,), -5.0).double()
    books = books_of(premium, ours=noise + lead, theirs=noise.flip(0))
    scores = scored(books, Entropic(0.1), 1, 0, premium)
    assert not scores.ratios and scores.standing("theirs") == word


@pytest.mark.parametrize(
    ("risk", "gain", "least", "divided"),
    [
        (Entropic(), 0, 0, True),
        (Entropic(), 0, -1, False),
        (Entropic(), 9, 0, False),
        (SquaredError(), 0, -1, True),
    ],
)
def test_scores_are_divided_only_if_all_are_surely_positive(risk, gain, least, divided, rng):
    noise, fair = torch.randn(40, generator=rng).double(), torch.linspace(least, 2, 40).double()
    books = books_of(fair.abs(), ours=noise, theirs=noise + gain)
    assert bool(scored(books, risk, 1, 0, fair).ratios) == divided


def test_the_interval_of_a_mean_is_students_and_of_a_size_that_on_the_fourth_root(rng):
    x = 3 + torch.randn(12, generator=rng, dtype=torch.float64)
    plain, size = estimates(lambda rows: x[rows].mean().expand(2), 12, 1, rng, [1], skewed=False)
    mean, half = float(x.mean()), 2.200985 * float(x.std()) / 12**0.5
    assert plain == pytest.approx((mean, mean - half, mean + half))
    assert size == pytest.approx([mean * (1 + k * half / mean / 4) ** 4 for k in (0, -1, 1)])


@pytest.mark.parametrize(
    ("ends", "word"), [((-1, 2.5), "within noise"), ((-3, 2), "too few periods")]
)
def test_a_gap_is_a_tie_only_if_its_interval_is_narrower_than_the_largest_score(ends, word):
    ones = torch.ones(400).double()
    scores = scored(books_of(-ones, ours=ones, theirs=ones), Entropic(0.1), 1, 0, -ones)
    scores = replace(scores, values={"ours": -4, "theirs": 1}, gaps={"theirs": Estimate(0, *ends)})
    assert scores.standing("theirs") == word
