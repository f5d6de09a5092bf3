"""Files saved by each released format version still open, whole. Never rewrite them."""

import json
from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file

from hedging import DeepHedger
from sbts_torch import SBTSSampler

SAVED = Path(__file__).parents[1] / "saved"
RECORDS = json.loads((SAVED / "expected.json").read_text())


@pytest.mark.parametrize("name", RECORDS)
def test_a_released_file_gives_its_recorded_results(name, rng):
    record = RECORDS[name]
    if name.startswith("hedger"):
        load = DeepHedger.load_from_checkpoint if name.endswith(".ckpt") else DeepHedger.load
        found = load(SAVED / name).pnl(record["paths"])
    else:
        sampler = SBTSSampler.load(SAVED / name)
        found = sampler.drift(record["t"], record["x"], record["past"])
        assert sampler.sample(3, 1, generator=rng).isfinite().all()
    torch.testing.assert_close(
        found, torch.tensor(record["result"]).to(found), rtol=1e-4, atol=1e-6
    )


@pytest.mark.parametrize(
    ("name", "record"), json.loads((SAVED / "expected-2.json").read_text()).items()
)
def test_a_file_of_format_2_gives_its_recorded_results(name, record, rng):
    if name.startswith("sampler"):
        sampler = SBTSSampler.load(SAVED / name)
        assert sampler.findings() == record["findings"]
        assert sampler.sample(200, 5, generator=rng)[:, -1].mean(0).tolist() == pytest.approx(
            record["mean"]
        )
        return
    hedger = (DeepHedger.load_from_checkpoint if name.endswith(".ckpt") else DeepHedger.load)(
        SAVED / name
    )
    assert hedger.pnl(record["paths"]).tolist() == pytest.approx(record["result"], abs=1e-5)
    assert float(hedger.greeks(record["paths"][0][:2]).value) == pytest.approx(
        record["value"], abs=1e-5
    )


def test_a_sampler_of_format_1_draws_the_paths_that_it_drew(rng):
    paths = SBTSSampler.load(SAVED / "sampler-1-prices.safetensors").sample(200, 300, generator=rng)
    assert paths[3, -1].tolist() == pytest.approx([130.28596, 52.20258], rel=1e-4)


@pytest.mark.parametrize("name", ["sampler-1-prices.safetensors", "hedger-1-barrier.safetensors"])
def test_a_state_dict_of_format_1_loads(name):
    """Such a file's tensors are the state_dict of its day."""
    module = (SBTSSampler if name.startswith("sampler") else DeepHedger).load(SAVED / name)
    expected = {key: tensor.clone() for key, tensor in module.state_dict().items()}
    for tensor in module.state_dict().values():
        tensor.zero_()
    module.load_state_dict(load_file(SAVED / name))
    torch.testing.assert_close(dict(module.state_dict()), expected)
