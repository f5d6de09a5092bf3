"""Files saved by each released format version still open, whole. Never rewrite them."""

import json
from pathlib import Path

import pandas as pd
import pytest
import torch
from safetensors.torch import load_file

from hedging import DeepHedger, hedge_book
from sbts_torch import SBTSSampler, read_prices

SAVED = Path(__file__).parents[1] / "saved"
EXPECTED = json.loads((SAVED / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_released_file_gives_its_recorded_results(name, rng):
    known = EXPECTED[name]
    if name.startswith("hedger"):
        load = DeepHedger.load_from_checkpoint if name.endswith(".ckpt") else DeepHedger.load
        found = load(SAVED / name).pnl(known["paths"])
    else:
        sampler = SBTSSampler.load(SAVED / name)
        found = sampler.drift(known["t"], known["x"], known["past"])
        assert sampler.sample(3, 1, generator=rng).isfinite().all()
    torch.testing.assert_close(found, torch.tensor(known["result"]).to(found), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "known"), json.loads((SAVED / "expected-2.json").read_text()).items()
)
def test_a_file_of_format_2_gives_its_recorded_results(name, known):
    if name.startswith("sampler"):
        sampler = SBTSSampler.load(SAVED / name)
        assert sampler.findings() == known["findings"]
        return
    hedger = (DeepHedger.load_from_checkpoint if name.endswith(".ckpt") else DeepHedger.load)(
        SAVED / name
    )
    assert hedger.pnl(known["paths"]).tolist() == pytest.approx(known["result"], abs=1e-5)
    assert float(hedger.greeks(known["paths"][0][:2]).value) == pytest.approx(
        known["value"], abs=1e-5
    )


@pytest.mark.parametrize("kind", ["safetensors", "ckpt"])
@pytest.mark.parametrize(("version", "name"), [(3, "american"), (4, "bars"), (5, "proxy")])
def test_a_hedger_of_a_later_format_gives_its_recorded_results(version, name, kind):
    known = json.loads((SAVED / f"expected-hedger-{version}.json").read_text())
    load = DeepHedger.load_from_checkpoint if kind == "ckpt" else DeepHedger.load
    hedger = load(SAVED / f"hedger-{version}-{name}.{kind}")
    assert hedger.pnl(known["paths"]).tolist() == pytest.approx(known["pnl"], abs=1e-5)
    found = hedger.greeks(known["paths"][0][: hedger.terms.warmup + 2])
    greeks = torch.cat([x.flatten() for x in found]).tolist()
    assert greeks == pytest.approx(known["greeks"], rel=1e-3)


def test_a_books_hedger_of_format_3_starts_a_new_day(root):
    prices = read_prices(root / "data/sample_prices.csv", ticker="ALFA")
    book, hedger = pd.read_csv(root / "data/sample_book.csv"), SAVED / "hedger-3-book.safetensors"
    day = hedge_book(prices, book, rate=0.05, hedger=DeepHedger.load(hedger))
    assert day.hedger.global_step == 50


def test_a_hedgers_state_dict_of_format_2_loads():
    file = SAVED / "hedger-2-book.ckpt"
    hedger, old = DeepHedger.load_from_checkpoint(file), torch.load(file)["state_dict"]
    expected = {key: tensor.clone() for key, tensor in hedger.state_dict().items()}
    for tensor in hedger.state_dict().values():
        tensor.zero_()
    torch.nn.ModuleDict({"own": hedger}).load_state_dict({f"own.{k}": x for k, x in old.items()})
    torch.testing.assert_close(dict(hedger.state_dict()), expected)


@pytest.mark.parametrize(
    ("name", "quantiles"), json.loads((SAVED / "quantiles.json").read_text()).items()
)
def test_a_sampler_keeps_its_law_a_month_ahead(name, quantiles, rng):
    """The quantiles are of 200,000 paths, drawn by the last release that wrote such a file.

    That release held a level back at its extremes, so the far tails may move a little.
    """
    ends = SBTSSampler.load(SAVED / name).sample(20_000, 21, generator=rng)[:, -1]
    ends, old = ends.reshape(20_000, -1).double(), torch.tensor(quantiles).double()
    chances = old.new_tensor([0.01, 0.1, 0.5, 0.9, 0.99])
    errors = (ends <= old[:, None]).double().mean(1) - chances[:, None]
    assert (errors.abs().amax(1) < 4 * (chances * (1 - chances) / 20_000).sqrt())[1:-1].all()
    assert ((ends.quantile(chances, 0) - old).abs() < 0.1 * (old[-1] - old[0])).all()


def test_a_sampler_of_format_3_keeps_its_findings_and_its_law(rng):
    ((name, known),) = json.loads((SAVED / "expected-3.json").read_text()).items()
    sampler = SBTSSampler.load(SAVED / name)
    assert sampler.findings() == known["findings"]
    assert repr(sampler.specification()) == known["specification"]
    ends = sampler.sample(20_000, 21, generator=rng)[:, -1]
    chances = ends.new_tensor([0.01, 0.1, 0.5, 0.9, 0.99])[:, None]
    found = (ends <= ends.new_tensor(known["quantiles"])[:, None]).double().mean(1)
    assert ((found - chances).abs() < 4 * (chances * (1 - chances) / 20_000).sqrt()).all()


def test_a_sampler_of_format_4_keeps_its_findings_and_its_law(rng):
    known = json.loads((SAVED / "expected-4.json").read_text())
    sampler = SBTSSampler.load(SAVED / "sampler-4-uneven.safetensors")
    assert sampler.findings() == known["findings"]
    ends = sampler.sample(20_000, 30, generator=rng)[:, -1].double()
    errors = (ends.mean(0) - ends.new_tensor(known["means"])) / ends.std(0)
    assert errors.abs().max() < 4 / 20_000**0.5
    assert ends.std(0).tolist() == pytest.approx(known["deviations"], rel=0.04)


def test_a_sampler_of_format_5_gives_its_recorded_drift():
    known = json.loads((SAVED / "expected-5.json").read_text())
    sampler = SBTSSampler.load(SAVED / "sampler-5-scaled.safetensors")
    found = sampler.drift(known["t"], known["x"], known["past"])
    torch.testing.assert_close(found, found.new_tensor(known["result"]), rtol=1e-4, atol=0)


def test_a_state_dict_of_format_4_loads_under_the_keys_of_its_day():
    sampler = SBTSSampler.load(SAVED / "sampler-4-uneven.safetensors")
    tensors = load_file(SAVED / "sampler-4-uneven.safetensors")
    old = dict(sampler.state_dict()) | {"_extra_state": tensors["record"]}
    assert "_coordinates.growths" in old and not sampler.load_state_dict(old).missing_keys


@pytest.mark.parametrize("name", ["2-bars", "3-bars", "4-uneven"])
def test_a_state_dict_of_a_later_format_loads(name):
    file, own = SAVED / f"sampler-{name}.safetensors", ["_data", "_dates", "_extra_state"]
    keys = dict(zip(["data", "calendar", "record"], own, strict=True))
    old = {keys.get(name, f"_coordinates.{name}"): x for name, x in load_file(file).items()}
    sampler = SBTSSampler.load(file)
    expected = {key: tensor.clone() for key, tensor in sampler.state_dict().items()}
    for tensor in sampler.state_dict().values():
        tensor.zero_()
    sampler.load_state_dict(old)
    torch.testing.assert_close(dict(sampler.state_dict()), expected, equal_nan=True)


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
