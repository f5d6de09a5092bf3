import os
import signal
import subprocess
import sys
import warnings
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from hypothesis import settings

from scripts.write_samples import made_up_prices

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# Two test processes share two cores.
torch.set_num_threads(1)
os.environ["OMP_NUM_THREADS"] = "1"


@pytest.fixture
def rng():
    return torch.Generator().manual_seed(0)


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[1]


@pytest.fixture(scope="session")
def prices():
    """Eight made-up years of two assets, ``[2000, 2]``."""
    return torch.tensor(made_up_prices(2000).to_numpy().copy())


@pytest.fixture
def price_file(tmp_path):
    made_up_prices(600)[["ALFA"]].to_csv(tmp_path / "prices.csv")
    return tmp_path / "prices.csv"


@pytest.fixture
def python(tmp_path):
    """Runs Python in the test's folder, and expects the given exit status."""

    def run(*arguments, status=0, **options):
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, timeout=300, **options
        )
        assert done.returncode == status, done.stderr
        return done

    return run


@pytest.fixture
def torchrun(python):
    def run(ranks, *arguments, **options):
        loopback = ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
        interface = {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}
        launch = [
            "-m",
            "torch.distributed.run",
            "--nnodes=1",
            f"--nproc-per-node={ranks}",
            *loopback,
        ]
        return python(*launch, *arguments, env=os.environ | interface, **options)

    return run


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command in this process and the test's folder, which spares the imports' seconds."""

    def run(name, *arguments, status=0):
        main = import_module(
            {"sbts": "sbts_torch.cli.main", "sbts-hedge": "hedging.cli"}[name]
        ).main
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        handler = signal.getsignal(signal.SIGTERM)
        with warnings.catch_warnings(), pytest.raises(SystemExit) as ended:
            main()
        signal.signal(signal.SIGTERM, handler)
        out, errors = capsys.readouterr()
        assert ended.value.code == status, errors
        return SimpleNamespace(stdout=out, stderr=errors)

    return run


@pytest.fixture
def short_learning(monkeypatch):
    """A value function gets few rounds, for tests that do not need it to be precise."""
    monkeypatch.setattr("hedging.pricing.learning.rounds_for", lambda *_: 8)
