"""The sampler's contract: types, seeds, devices, errors and saving."""

import json

import numpy as np
import pandas as pd
import pytest
import torch
from safetensors import safe_open
from safetensors.torch import load_file, save_file

from sbts_torch import VP, InputError, SBTSSampler, SubVP, datasets
from scripts.benchmarks import laws

pytestmark = pytest.mark.filterwarnings("ignore::sbts_torch.errors.SBTSWarning")


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


PATHS = datasets.black_scholes(120, 4, generator=seeded())
SERIES = laws.simulate(laws.LAWS["sin(3x)"], 400, seeded())
FULL = {"memory": "full", "bandwidth": 0.3}
KINDS = {
    "default": lambda: SBTSSampler(PATHS, log=True),
    "series": lambda: SBTSSampler.from_series(SERIES),
    "series, euler": lambda: SBTSSampler.from_series(SERIES, solver="euler", substeps=4),
    "series, growth": lambda: SBTSSampler.from_series(SERIES.exp(), log=True, growth=0.0),
    "series, levels": lambda: SBTSSampler.from_series(SERIES, memory=2),
    "paper": lambda: SBTSSampler(
        PATHS, memory="full", solver="euler", substeps=4, reference=VP((1, 2))
    ),
    "regularised": lambda: SBTSSampler(PATHS, **FULL, epsilon=0.1),
    "two samples": lambda: SBTSSampler(
        PATHS[:60],
        **FULL,
        epsilon=0.1,
        solver="euler",
        substeps=4,
        second_sample=PATHS[60:],
        clip=True,
    ),
    "channels": lambda: SBTSSampler(
        torch.stack([PATHS, PATHS.flip(0)], 2), memory=1, kernel="gaussian"
    ),
}
every_kind = pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)


def draw(sampler, seed=0):
    return sampler.sample(40, 4, generator=seeded(seed), resolution=2)


@every_kind
def test_a_seed_fixes_the_paths_and_nothing_global_moves(make):
    before, sampler = torch.get_rng_state(), make()
    assert torch.equal(draw(sampler), draw(make())) and not torch.equal(
        draw(sampler), draw(sampler, 1)
    )
    assert torch.equal(before, torch.get_rng_state())
    assert not list(sampler.parameters()) and draw(sampler.double()).dtype == torch.float64


@every_kind
def test_no_tensor_is_made_on_the_default_device(make):
    expected = draw(make())
    with torch.device("meta"):
        paths = draw(make())
    assert torch.equal(paths, expected)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
@every_kind
def test_on_cuda(make):
    ours, theirs = (
        make().to(device).sample(4000, 2, generator=seeded()) for device in ("cuda", "cpu")
    )
    assert ours.is_cuda
    torch.testing.assert_close(ours.cpu().mean(0), theirs.mean(0), atol=0.1, rtol=0)


@every_kind
def test_saving_and_state_dict_round_trip(make, tmp_path):
    sampler, other = make(), make()
    sampler.save(tmp_path / "s")
    assert torch.equal(draw(SBTSSampler.load(tmp_path / "s")), draw(sampler))
    for buffer in other.buffers():
        buffer.zero_()
    other.load_state_dict(sampler.state_dict())
    assert torch.equal(draw(other), draw(sampler))


def test_a_state_dict_replaces_another_fit_but_not_other_settings():
    sampler, other = KINDS["series"](), SBTSSampler.from_series(PATHS.flatten()[:50])
    other.load_state_dict(sampler.state_dict())
    assert torch.equal(draw(other), draw(sampler))
    with pytest.raises(InputError, match="other settings"):
        other.load_state_dict(KINDS["series, euler"]().state_dict())


def test_a_reference_that_holds_code_is_passed_again(tmp_path):
    reference = VP(lambda t: 1 + t)
    sampler = SBTSSampler(PATHS, reference=reference)
    sampler.save(tmp_path / "s")
    with pytest.raises(InputError, match="reference="):
        SBTSSampler.load(tmp_path / "s")
    assert torch.equal(draw(SBTSSampler.load(tmp_path / "s", reference=reference)), draw(sampler))


def test_damaged_and_newer_files(tmp_path):
    file = tmp_path / "s"
    KINDS["default"]().save(file)
    whole = file.read_bytes()
    for damaged in (
        b"",
        whole[:-9],
        whole[:-9] + bytes([whole[-9] ^ 1]) + whole[-8:],
        whole.replace(b"quartic", b"quintic", 1),
    ):
        file.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            SBTSSampler.load(file)
    file.write_bytes(whole)
    with safe_open(file, "pt") as handle:
        header = handle.metadata()
    assert json.loads(header["settings"])["log"] is True
    save_file(load_file(file), tmp_path / "newer", header | {"version": "99"})
    with pytest.raises(InputError, match=r"newer.*Upgrade"):
        SBTSSampler.load(tmp_path / "newer")


def test_inputs_keep_their_rank_and_are_not_shared():
    frame = pd.DataFrame(SERIES.double().numpy()[:, None])
    assert SBTSSampler.from_series(frame).sample(3, 5).shape == (3, 6, 1)
    assert SBTSSampler.from_series(frame[0])(3).shape == (3, 253)
    data = PATHS.numpy().copy()
    sampler = SBTSSampler(data[::-1], **FULL)
    data[:] = np.nan
    paths = sampler(3, history=PATHS[0, :3])
    assert paths.shape == (3, 3) and paths.dtype == torch.float32 and paths.isfinite().all()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (PATHS[0], {}, "shape"),
        (PATHS[:1], {}, "from_series"),
        ([[1, 2], [3]], {}, "rectangular"),
        ([[1, 2], [3, np.nan]], {}, r"NaN.*\[1, 1\]"),
        (PATHS - 1, {"log": True}, "positive"),
        (PATHS, {"times": [0, 1, 1, 2, 3]}, "increasing"),
        (PATHS, {"times": [0, 1]}, "one time for each"),
        (PATHS, {"memory": 0}, "memory"),
        (PATHS, {"memory": "long"}, "memory"),
        (PATHS, {"bandwidth": -1}, "bandwidth"),
        (PATHS, {"kernel": "box"}, "quartic"),
        (PATHS, {"solver": "rk4"}, "euler"),
        (PATHS, {"substeps": 2.5}, "substeps"),
        (PATHS, {"reference": VP}, "instance"),
        (PATHS, {"reference": SubVP(), "substeps": 1}, "no noise"),
        (PATHS, {"reference": VP((2, 1)), "times": range(5)}, "rate is"),
        (PATHS, {"epsilon": 0.1}, "whole past"),
        (PATHS, FULL | {"epsilon": 1}, "less than 1"),
        (PATHS, FULL | {"epsilon": 0.1, "reference": VP()}, "Brownian"),
        (PATHS[:, 1:], FULL | {"epsilon": 0.1}, "one start"),
        (PATHS, FULL | {"second_sample": PATHS}, "epsilon > 0"),
        (PATHS, FULL | {"second_sample": PATHS, "epsilon": 0.1}, "no exact"),
        (PATHS, FULL | {"clip": True}, "second_sample"),
        (PATHS, FULL | {"growth": 0}, "growth"),
    ],
)
def test_bad_arguments_name_their_cause(data, options, message):
    with pytest.raises(InputError, match=message):
        SBTSSampler(data, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.sample(0), "n is 0"),
        (lambda s: s.sample(1, 5), "from_series"),
        (lambda s: s.sample(1, history=torch.ones(2, 3)), "channels"),
        (lambda s: s.sample(1, generator=7), "Generator"),
        (lambda s: s.sample(1, random_start=True), "from_series"),
        (lambda s: s.sample(1, resolution=3), "divisor"),
        (lambda s: s.drift(0.3, torch.ones(2, 1), torch.ones(2, 1, 1)), "interval"),
        (lambda s: s.half().sample(1), "float32"),
    ],
)
def test_bad_calls_name_their_cause(call, message):
    with pytest.raises(InputError, match=message):
        call(SBTSSampler(PATHS, **FULL, solver="euler"))


def test_overflow_is_an_error():
    with pytest.raises(InputError, match="range of"):
        SBTSSampler.from_series(SERIES.exp(), log=True, growth=0.1).sample(2, 2000)
