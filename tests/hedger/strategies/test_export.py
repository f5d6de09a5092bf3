"""An exported hedger gives its positions with PyTorch alone, on any number of paths."""

import pytest
import torch

from hedging import (
    AmericanPut,
    Asian,
    Autocallable,
    Barrier,
    Basket,
    Cliquet,
    DeepHedger,
    Digital,
    EuropeanCall,
    Forward,
    ForwardStart,
    Lookback,
    VarianceSwap,
)
from sbts_torch import InputError
from scripts.monte_carlo_delta import worst_of_autocallable

SEEN = {"warmup": 20, "relative": True, "state_premium": True}
CASES = {
    "bars and bands": (EuropeanCall(), {**SEEN, "bars": True, "cost": 0.01, "rebalance_every": 2}),
    "ending early": (
        AmericanPut() + Barrier(1, 1.2),
        {"rate": 0.1, "dividends": {0.5: 0.02}, "fixed_cost": 0.001, "limits": (-0.8, 1)},
    ),
    "a book": (Cliquet(2) + Asian() + Lookback() + ForwardStart() + VarianceSwap() + Digital(), {}),
    "a user's note": (worst_of_autocallable, {**SEEN, "assets": 3}),
    "a note with memory": (Autocallable(coupon_barrier=0.9, memory=True), {"assets": 2}),
    "a proxy": (Forward(), {"assets": 2, "hedge_with": [1]}),
    "instruments": (Basket(), {"assets": 2, "instruments": 1, "signals": 1}),
}
ALONE = """
import sys
import torch

sys.modules["hedging"] = sys.modules["sbts_torch"] = None
program, paths = torch.export.load("hedger.pt2").module(), torch.load("paths.pt")
torch.save([program(paths[:count]) for count in (1, 2, 100)], "held.pt")
"""


@pytest.fixture
def untrained(rng, short_learning):
    """Makes a hedger whose networks are random, and its paths."""

    def make(claim, terms):
        hedger = DeepHedger(claim, 4, **terms)
        shape = (100, hedger.terms.length, hedger.terms.channels)
        paths = (0.1 * torch.randn(shape, generator=rng)).cumsum(1).exp()
        paths = paths / paths[:, :1]
        if hedger.terms.bars:
            paths[..., 1:] = paths[..., 1:].sort(descending=True).values
        hedger.calibrate(paths)
        for parameter in hedger.parameters():
            parameter.data += 0.1 * torch.randn(parameter.shape, generator=rng)
        return hedger, paths.squeeze(2)

    return make


def test_the_program_runs_without_the_package(untrained, python, root, tmp_path):
    hedger, paths = untrained(EuropeanCall(), {})
    hedger.export(tmp_path / "hedger.pt2")
    torch.save(paths, tmp_path / "paths.pt")
    python("-c", ALONE)
    expected = [hedger.positions(paths[:count]) for count in (1, 2, 100)]
    torch.testing.assert_close(torch.load(tmp_path / "held.pt"), expected)
    assert bytes(root / "hedging") not in (tmp_path / "hedger.pt2").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_program_gives_the_hedgers_positions(name, untrained, tmp_path):
    hedger, paths = untrained(*CASES[name])
    hedger.export(tmp_path / "hedger.pt2")
    program = torch.export.load(tmp_path / "hedger.pt2").module()
    for some in (paths[:1], paths, paths.double()):
        torch.testing.assert_close(program(some), hedger.positions(some))


@pytest.mark.slow
def test_what_cannot_be_exported_says_why_and_leaves_the_old_file(untrained, tmp_path):
    file = tmp_path / "hedger.pt2"
    file.write_text("old")
    with pytest.raises(InputError, match="Call fit"):
        DeepHedger(EuropeanCall()).export(file)
    hedger, _ = untrained(lambda x: x[:, -1] * (x[:, 2] > 1) if x.max() > 0 else x[:, 0], {})
    with pytest.raises(InputError, match=r"torch\.where"):
        hedger.export(file)
    assert file.read_text() == "old"
