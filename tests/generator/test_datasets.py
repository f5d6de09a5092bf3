from itertools import islice

import pytest
import torch
from torch.utils.data import DataLoader

from sbts_torch import InputError, SBTSSampler, datasets


def test_a_split_shares_no_date():
    early, late = (
        datasets.windows(part, 5).tensors[0] for part in datasets.split(torch.arange(100.0))
    )
    assert early.max() == 69 and late.min() == 70 and late.shape == (25, 6)


def test_windows():
    series = torch.arange(1.0, 21).view(10, 2)
    paths = datasets.windows(series, 2, stride=3, rebase=True).tensors[0]
    torch.testing.assert_close(
        paths, torch.stack([series[k : k + 3] / series[k] for k in (0, 3, 6)])
    )
    with pytest.raises(InputError, match="fewer steps"):
        datasets.windows(series, 10)


def test_generated_paths_reach_a_loader(prices, rng):
    dataset = datasets.generated(SBTSSampler.from_series(prices, log=True), 10, 3, generator=rng)
    assert [batch.shape for (batch,) in DataLoader(dataset, 5)] == [(5, 4, 2)] * 2


@pytest.mark.parametrize(
    "options", [{}, {"num_workers": 2}, {"num_workers": 2, "persistent_workers": True}]
)
def test_a_stream_differs_between_workers_and_epochs_and_repeats_for_a_seed(options, prices):
    sampler = SBTSSampler.from_series(prices[:300, 0], log=True)

    def two_epochs():
        loader = DataLoader(datasets.PathStream(sampler, 3, seed=4), 8, **options)
        return torch.cat([batch for _ in range(2) for (batch,) in islice(loader, 4)])

    paths = two_epochs()
    assert len(paths.unique(dim=0)) == 64 and torch.equal(paths, two_epochs())


def test_black_scholes_moments(rng):
    ends = datasets.black_scholes(
        100_000, 4, volatility=0.3, rate=0.1, maturity=2, start=5, generator=rng
    )[:, -1]
    assert float(ends.mean()) == pytest.approx(
        5 * torch.e**0.2, abs=4 * float(ends.std()) / 100_000**0.5
    )
    assert float(ends.log().var()) == pytest.approx(0.18, rel=4 * (2 / 100_000) ** 0.5)


def test_fbm_covariance(rng):
    t = torch.linspace(0, 1, 5)
    truth = (t[:, None] ** 0.4 + t**0.4 - (t[:, None] - t).abs() ** 0.4) / 2
    torch.testing.assert_close(
        datasets.fbm(100_000, 4, hurst=0.2, generator=rng).T.cov(), truth, atol=0.018, rtol=0
    )


def test_garch_moments(rng):
    variances = datasets.garch(200_000, 3, generator=rng).var(0)
    torch.testing.assert_close(variances, torch.tensor([0, 0.5, 0.52, 0.5258]), atol=0.007, rtol=0)
    lags = {"first_lag": [[0, 1], [0, 0]], "second_lag": torch.zeros(2, 2)}
    plane = datasets.garch(
        200_000, 2, constant=1, noise_variance=1, correlation=0.5, **lags, generator=rng
    )
    assert float(plane[:, 1].T.corrcoef()[0, 1]) == pytest.approx(0.5, abs=0.007)
    torch.testing.assert_close(plane[:, 2].var(0), torch.tensor([2.0, 1.0]), atol=0.04, rtol=0)
