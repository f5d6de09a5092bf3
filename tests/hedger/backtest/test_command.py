import json
import os

import pandas as pd
import pytest
import torch

from hedging import DeepHedger
from sbts_torch import read_prices

HEDGE = ("-m", "hedging")


@pytest.mark.slow
def test_the_outputs_agree_and_later_prices_change_no_training(
    python, command, price_file, tmp_path
):
    prices = pd.read_csv(price_file, index_col=0)
    later = prices.copy()
    later.loc["2020-09-01":] = prices.loc["2020-09-01":].to_numpy()[::-1]
    later.to_csv(tmp_path / "later.csv")
    options = (
        "--test-from",
        "2020-09-01",
        "--steps",
        5,
        "--seed",
        3,
        "--epochs",
        1,
        "--cost",
        0.001,
        "--risk",
        "entropic",
    )
    # A Slurm job of four tasks, with a console that is not UTF-8.
    slurm = {"SLURM_NTASKS": "4", "SLURM_JOB_NAME": "job", "PYTHONIOENCODING": "cp932"}
    done = python(*HEDGE, price_file, "--out", "a", *options, env=os.environ | slurm)
    (tmp_path / "fall.csv").write_text("step,ALFA\n5,-4%")
    command("sbts-hedge", "later.csv", "--out", "b", "--stress", "fall.csv", *options)
    (tmp_path / "fall.csv").unlink()
    stress = json.loads((tmp_path / "b/results.json").read_text())["stress"]
    # The call ends worthless, so with no hedge the premium is all that there is.
    assert stress["unhedged"]["5% quantile"] == pytest.approx(stress["unhedged"]["mean"])
    assert stress["delta"]["mean"] < stress["unhedged"]["mean"]
    hedger, other = (DeepHedger.load(tmp_path / name / "hedger.safetensors") for name in "ab")
    torch.testing.assert_close(hedger.state_dict(), other.state_dict(), rtol=0, atol=0)

    pnl = pd.read_csv(tmp_path / "a" / "pnl.csv")
    assert list(pnl) == [
        "start",
        "generated",
        "history",
        "garch",
        "delta",
        "whalley_wilmott",
        "unhedged",
        "fitted_delta",
    ]
    assert pnl["start"].tolist() == prices.loc["2020-09-01":].index[:-5].tolist()
    cut = prices.index.get_loc("2020-09-01")
    assert float(hedger.pnl(prices.to_numpy()[None, cut - 63 : cut + 6])) == pytest.approx(
        pnl["generated"][0], abs=1e-6
    )
    results = json.loads((tmp_path / "a" / "results.json").read_text())
    assert results["strategies"]["delta"]["rmse"]["value"] == pytest.approx(
        pnl["delta"].pow(2).mean() ** 0.5
    )
    delta, bare = (results["strategies"][name] for name in ("delta", "unhedged"))
    charged = delta["premium"]["value"] - bare["premium"]["value"]
    assert charged == pytest.approx(delta["costs"]["value"], rel=0.2)
    assert "Black-Scholes" in done.stdout
    assert "generated" in done.stdout and "GPU" not in done.stderr
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a", "b", "later.csv", "prices.csv"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--claim", "swaption"], "lookback"),
        (["--strike", 4500], "share of the price"),
        (["--rate", 4], "For 4% pass 0.04"),
        (["--claim", "barrier", "--barrier", 120], "share of the price"),
        (["--claim", "variance-swap", "--strike", 20], "variance"),
        (["--level", 0.9], "does not apply"),
        (["--test-from", "01/02/2020"], "YYYY-MM-DD"),
        (["--test-from", "2030-01-01"], "0 to test on"),
    ],
)
def test_mistakes_get_one_line_and_no_folder(arguments, message, command, price_file, tmp_path):
    errors = command("sbts-hedge", price_file, "--out", "a", *arguments, status=1).stderr
    assert (
        message in errors.splitlines()[-1]
        and "Traceback" not in errors
        and not (tmp_path / "a").exists()
    )


@pytest.mark.slow
def test_a_yield_a_markets_premium_and_weekly_trades(command, price_file, tmp_path):
    arguments = ["--claim", "american-put", "--steps", 10, "--epochs", 1, "--seed", 0]
    arguments += ["--rate", 0.05, "--dividend-yield", 0.02, "--rebalance-every", 5]
    command("sbts-hedge", price_file, "--out", "a", *arguments, "--premium", 0.03)
    results = json.loads((tmp_path / "a" / "results.json").read_text())["strategies"]
    assert [x["premium"]["value"] for x in results.values()] == pytest.approx([0.03] * 6)
    terms = DeepHedger.load(tmp_path / "a" / "hedger.safetensors").terms
    assert (terms.dividend_yield, terms.rebalance_every) == (0.02, 5)


@pytest.mark.slow
def test_a_files_bars_are_used_and_its_hedger_takes_bars_or_closes(command, root, tmp_path):
    file, options = root / "data/sample_bars.csv", ("--steps", 5, "--epochs", 1, "--seed", 0)
    done = command("sbts-hedge", file, "--out", "a", *options)
    assert "Its mean " in done.stdout and "The premium's error is" in done.stdout
    hedger, bars = DeepHedger.load(tmp_path / "a/hedger.safetensors"), read_prices(file, bars=True)
    pnl = pd.read_csv(tmp_path / "a/pnl.csv")["generated"]
    path = bars.rename(columns=str.lower)[["close", "high", "low"]].to_numpy()[None, -69:].copy()
    assert float(hedger.pnl(path)) == pytest.approx(pnl.iloc[-1], abs=1e-6)
    held = [float(hedger.hedge(x[:-3], sold=bars.index[-6])) for x in (bars, read_prices(file))]
    assert held[0] == pytest.approx(float(hedger.positions(path)[0, 2]))
    assert held[1] == pytest.approx(float(hedger.positions(path[..., 0])[0, 2]))
    assert 0 < abs(held[0] - held[1]) < 0.2
    values = [float(hedger.greeks(x, sold=bars.index[-2]).value) for x in (bars, read_prices(file))]
    assert values[0] == pytest.approx(values[1], rel=0.3)


@pytest.mark.slow
def test_rows_with_gaps_help_no_strategy(command, root, tmp_path):
    prices = read_prices(root / "data/sample_prices.csv")[:500]
    prices.iloc[:200, 1] = None
    prices.to_csv(tmp_path / "gaps.csv")
    prices.dropna().to_csv(tmp_path / "shared.csv")
    for name in ("gaps", "shared"):
        done = command(
            "sbts-hedge", f"{name}.csv", "--out", name, "--steps", 12, "--epochs", 1, "--seed", 0
        )
    assert (tmp_path / "gaps/pnl.csv").read_text() == (tmp_path / "shared/pnl.csv").read_text()
    assert "too few independent periods" in done.stdout and "beats" not in done.stdout
