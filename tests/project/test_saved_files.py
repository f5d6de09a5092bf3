"""Files saved by each released format version still open, whole. Never rewrite them."""

import json
from pathlib import Path

import pytest
import torch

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
