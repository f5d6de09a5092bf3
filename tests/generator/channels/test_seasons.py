"""Seasons that were put into a series are found again, and by the criterion of the manual."""

import math

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter

from sbts_torch.channels import SEASONS, Calendar, breaks_before, season_at, seasons

HOUR, DAY, YEAR = seasons.DAY / 24, seasons.DAY, seasons.YEAR


@pytest.fixture
def draws():
    return np.random.default_rng(0)


def dates_of(count, step, kept=None):
    dates = pd.date_range("2021-01-04", periods=count, freq=step)
    return torch.tensor((dates if kept is None else dates[kept(dates)]).as_unit("us").asi8)


def wave(dates, period, shift=0.0):
    return (2 * math.pi * dates.double() / period + shift).cos()


def test_a_season_is_the_sum_of_its_waves():
    dates = (torch.tensor([0, 1, 2, 4, 9, 10, 40, 41]) * HOUR).long() + int(50 * DAY)
    waves = {"constant": [3], "breaks": [HOUR, 1, 10, 100], "weekly": [0] * 12 + [0, 2]}
    waves |= {"daily by year": [0, 0, 5, 0, 0, 0, 0, 0], "yearly": [7, 0]}
    expected = 3 + torch.tensor([0, 0, 0, 1, 11, 0, 111, 0]) + 7 * wave(dates, YEAR)
    expected += 2 * wave(dates, 7 * DAY / 8, -math.pi / 2)
    expected += 5 * wave(dates, DAY) * wave(dates, YEAR / 2)
    np.testing.assert_allclose(season_at(waves, dates), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("count", "step", "counts", "yearly", "period"),
    [
        (100, "h", {}, False, 24),
        (200, "h", {"daily": [2, 6, 12, 24]}, False, 24),
        (300, "4h", {"daily": [2, 6], "weekly": [6, 24, 60]}, False, 6),
        (30, "D", {}, False, 7),
        (600, "B", {"weekly": [6]}, True, 5),
        (90, "W", {}, False, 52),
        (12, "QS", {}, True, 4),
        (12, "YS", {}, False, 1),
    ],
)
def test_the_seasons_that_dates_can_show(count, step, counts, yearly, period):
    calendar = Calendar(dates_of(count, step))
    assert (calendar.counts, calendar.yearly, calendar.period) == (counts, yearly, period)


@pytest.mark.parametrize(("channels", "lasting"), [(1, 0), (20, 0), (1, 0.6)])
@pytest.mark.parametrize("beyond", [-0.3, 0.3])
def test_waves_must_gain_a_margin_beyond_schwarzs_charge(channels, lasting, beyond, draws):
    x = torch.from_numpy(np.linalg.qr(draws.normal(size=(100, 5)))[0])
    gain = 2 * math.log(100 * channels) + 10 + 15 * lasting + beyond
    y = x[:, 4] + (size := math.expm1(gain / 100) ** 0.5) * x[:, 1]
    calendar = Calendar(dates_of(9, "D"), channels)
    found, forced = (calendar._chosen("a", x[:, :4], y, [2, 4], k, lasting) for k in (0, 1))
    assert forced["a"] == pytest.approx([0, size]) and found == (forced if beyond > 0 else {})
    assert calendar._chosen("a", x[:5, :4], y[:5], [2], True) == {}


def test_short_seasons_are_a_weighted_regression_on_the_moves(draws):
    """Nights are ten times as wild, and would blur the waves if they counted in full."""
    dates = dates_of(1200, "h", lambda x: (x.hour > 5) & (x.hour < 22))
    nights = torch.from_numpy(breaks_before(dates.numpy(), HOUR)[:, 1] > 0)
    moves = torch.from_numpy(draws.normal(size=len(dates))) * (1 + 9 * nights)
    values, calendar = moves.cumsum(0) + 6 * wave(dates, DAY, 1), Calendar(dates)
    after, within = (values.diff()[x].square().mean() for x in (nights[1:], ~nights[1:]))
    pause = torch.where(nights[1:], (after / within).sqrt(), 1)
    size = pause * seasons.local_size(values.diff() / pause, 100)
    x = torch.stack([wave(dates, DAY, k) for k in (0, -math.pi / 2)], 1).diff(dim=0)
    expected = np.linalg.lstsq(x / size[:, None], values.diff() / size, None)[0]
    assert calendar.in_mean(values, SEASONS, False) == {"daily": pytest.approx(expected)}
    assert calendar.in_mean(values, ["weekly"], False) == {}
    assert [*calendar.in_mean(values, ["weekly"], True)] == ["weekly"]


def test_each_season_is_fitted_to_what_the_others_leave(draws):
    dates = dates_of(3 * 365 * 6, "4h")
    true = wave(dates, DAY) * (2 + wave(dates, YEAR)) + wave(dates, 7 * DAY) + 5 * wave(dates, YEAR)
    values = true + torch.from_numpy(0.1 * draws.normal(size=len(dates)))
    found = Calendar(dates).in_mean(values, SEASONS, False)
    np.testing.assert_allclose(season_at(found, dates), true, atol=0.15)
    assert [*Calendar(dates).in_mean(values, ["daily"], True)] == ["daily"]


@pytest.mark.parametrize("persistence", [0.0, 0.9])
def test_the_size_of_moves_is_found_by_hour_by_weekday_and_after_a_night(persistence, draws):
    dates = dates_of(16_000, "h", lambda x: x.hour > 7)
    nights = torch.from_numpy(breaks_before(dates.numpy(), HOUR)[:, 1])
    logs = 0.6 * wave(dates, DAY, 1) + 0.4 * wave(dates, 7 * DAY, 2) + 1.2 * nights
    slow = (0.7 * wave(dates, 200 * DAY) + logs).exp().numpy()
    values = 50 + lfilter([1], [1, -persistence], slow * draws.normal(size=len(dates)))
    found = season_at(Calendar(dates).in_size(torch.from_numpy(values), SEASONS, False), dates)
    assert float((found - logs).std()) < 0.07 and abs(float(found[1:].median())) < 1e-6


def test_the_size_of_moves_is_found_through_the_year_on_the_rows_that_trade(draws):
    dates = dates_of(2200, "D")
    logs, traded = 0.5 * wave(dates, YEAR, 1), torch.arange(2200) % 7 > 1
    values = (logs.exp() * traded * torch.from_numpy(draws.normal(size=2200))).cumsum(0)
    found = Calendar(dates).in_size(values, SEASONS, False, traded)
    assert [*found] == ["yearly"] and (season_at(found, dates) - logs).abs().max() < 0.1


@pytest.mark.parametrize("persistence", [0.5, 1.0])
def test_a_yearly_season_is_cochrane_and_orcutts_regression(persistence, draws, monkeypatch):
    dates, given = dates_of(60, "MS"), []
    noise = lfilter([1], [1, -persistence], draws.normal(size=60))
    values = 9 + 3 * wave(dates, YEAR) + torch.from_numpy(noise)
    monkeypatch.setattr(Calendar, "_chosen", lambda *x: given.extend(x[2:]) or {})
    Calendar(dates).in_mean(values, ["yearly"], False)
    waves = [wave(dates, YEAR / k, x) for k in (1, 2, 3) for x in (0, -math.pi / 2)]
    table, kept = np.column_stack([*waves, values]), 0
    for _ in range(3):
        white = (table[1:] - kept * table[:-1]) - (table[1:] - kept * table[:-1]).mean(0)
        slopes = np.r_[-np.linalg.lstsq(white[:, :6], white[:, 6], None)[0], 1]
        rest = (table - table.mean(0)) @ slopes
        kept = min(rest[1:] @ rest[:-1] / (rest[:-1] @ rest[:-1]) + 4 / 60, 1)
    size = seasons.local_size(torch.from_numpy(white @ slopes), 26).numpy()
    np.testing.assert_allclose(np.c_[given[0][:, :6], given[1]], white / size[:, None], atol=1e-6)
    assert given[-1] == pytest.approx(kept**3, rel=0.03)
