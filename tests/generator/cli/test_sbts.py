import resource
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from sbts_torch.report import plots

SBTS = ("-m", "sbts_torch")


@pytest.mark.parametrize("module", ["sbts_torch", "hedging"])
def test_help_loads_nothing_heavy(module, python):
    done = python("-X", "importtime", "-m", module, "--help")
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "Example" in done.stdout and not loaded & {"torch", "pandas", "lightning", "numpy"}
    assert python("-m", module, "--version").stdout.startswith("sbts-torch 0.")


@pytest.mark.slow
def test_the_generator_loads_neither_lightning_nor_matplotlib(python):
    code = "import sys; from sbts_torch import SBTSSampler, datasets; "
    code += "print({'lightning', 'matplotlib', 'pandas'} & set(sys.modules))"
    assert python("-c", code).stdout == "set()\n"


@pytest.mark.slow
def test_read_prints_csv_and_one_line(python, tmp_path):
    (tmp_path / "f.csv").write_text(
        "Datum;=1+1\n14.03.2023;1.234,5\n13.03.2023;1.200\n15.03.2023;-\n"
    )
    done = python(*SBTS, "read", "f.csv")
    assert done.stdout == "date,'=1+1\n2023-03-13,1200.0\n2023-03-14,1234.5\n"
    assert (
        done.stderr
        == "f.csv: column '=1+1'; dates 2023-03-13 to 2023-03-14; 2 rows used, 1 skipped\n"
    )


def test_all_formats_hold_the_same_paths(command, price_file, tmp_path):
    history = pd.read_csv(price_file).rename(columns={"ALFA": "$\\bad{$"})
    history.to_csv(price_file, index=False)
    options = ("generate", price_file, "--paths", 40, "--steps", 6)
    reported = command("sbts", *options, "--out", "p.csv", "--chart", "fan.png").stderr
    for name in ("p.parquet", "p.npy"):
        command("sbts", *options, "--out", name, "--seed", reported.split("Seed: ")[1].split()[0])
    table, array = (pd.read_csv(tmp_path / "p.csv", dtype=str), np.load(tmp_path / "p.npy"))
    assert list(table) == ["path", "date", "$\\bad{$"] and len(np.unique(array, axis=0)) == 40
    assert (array[:, 0] == history.iloc[-1, 1]).all()
    assert table["date"][:7].tolist() == [
        str(d.date()) for d in pd.bdate_range(history["date"].iloc[-1], periods=7)
    ]
    for frame in (table, pd.read_parquet(tmp_path / "p.parquet")):
        np.testing.assert_array_equal(frame.iloc[:, 2].map(float), array.ravel())
    assert sorted(file.name for file in tmp_path.iterdir()) == [
        "fan.png",
        "p.csv",
        "p.npy",
        "p.parquet",
        "prices.csv",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["read", "absent.csv"], "no such file"),
        (["generate", "prices.csv", "--out", "prices.csv"], "never overwritten"),
        (["generate", "prices.csv", "--out", "p.xls"], "extension"),
        (["generate", "prices.csv", "--out", "p.csv", "--paths", 10**12], "limit"),
        (["generate", "prices.csv", "--out", "p.csv", "--device", "abacus"], "--device"),
        (["generate", "prices.csv", "--out", "p.csv", "--growth", 5], "pass 0.05"),
        (["generate", "prices.csv", "--out", "p.csv", "--channel", "ALFA=rate"], "NAME=level"),
        (["generate", "prices.csv", "--out", "p.csv", "--bars"], "high and a low"),
        (["evaluate", "prices.csv", "--out", "prices.csv"], "not a folder"),
    ],
)
def test_mistakes_get_one_line(arguments, message, command, price_file):
    errors = command("sbts", *arguments, status=1).stderr
    assert message in errors.splitlines()[-1] and "Traceback" not in errors


@pytest.mark.slow
def test_a_full_disk_keeps_the_earlier_file(python, price_file, tmp_path):
    (tmp_path / "p.csv").write_text("old")

    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, 10**5))

    errors = python(
        *SBTS, "generate", price_file, "--out", "p.csv", status=1, preexec_fn=little_room
    ).stderr
    assert (
        "Traceback" not in errors
        and (tmp_path / "p.csv").read_text() == "old"
        and len(list(tmp_path.iterdir())) == 2
    )


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_keeps_the_earlier_file(number, price_file, tmp_path):
    (tmp_path / "p.csv").write_text("old")
    command = [
        sys.executable,
        *SBTS,
        "generate",
        price_file,
        "--out",
        tmp_path / "p.csv",
        "--paths",
        "100000",
    ]

    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=as_in_a_terminal
    ) as process:
        while process.poll() is None and not any(
            part.stat().st_size for part in tmp_path.glob(".*.part")
        ):
            time.sleep(0.02)
        process.send_signal(number)
        assert "Traceback" not in process.communicate()[1]
    assert (
        process.returncode
        and (tmp_path / "p.csv").read_text() == "old"
        and len(list(tmp_path.iterdir())) == 2
    )


@pytest.mark.slow
def test_ranks_share_the_same_paths_and_a_rerun_fills_the_gap(
    command, torchrun, price_file, tmp_path
):
    options = (*SBTS, "generate", price_file, "--paths", 101, "--steps", 5)
    seed = (
        torchrun(2, *options, "--out", "p.npy")
        .stderr.split("Seed: ")[1]
        .split("Seed")[0]
        .split()[0]
    )
    command("sbts", *options[2:], "--out", "one.npy", "--seed", seed)
    kept, lost = sorted(tmp_path.glob("p-*.npy"))
    stamp = kept.stat().st_mtime_ns
    # What a killed rank leaves: a scratch file and no shard.
    lost.rename(lost.with_name(f".{lost.name}.0000.part"))
    torchrun(2, *options, "--out", "p.npy")
    assert kept.stat().st_mtime_ns == stamp and not list(tmp_path.glob(".*.part"))
    np.testing.assert_array_equal(
        np.concatenate([np.load(kept), np.load(lost)]), np.load(tmp_path / "one.npy")
    )


@pytest.mark.slow
def test_bars_levels_and_declared_channels(command, root, tmp_path):
    options = ("--paths", 200, "--steps", 30, "--seed", 0, "--out", "p.csv")
    said = command(
        "sbts", "generate", root / "data/sample_bars.csv", "--bars", "--growth", 0.03, *options
    ).stderr
    bars = pd.read_csv(tmp_path / "p.csv")
    assert "High: a bar's high" in said and (bars["Volume"] % 1 == 0).all()
    assert (bars["High"] >= bars[["Open", "Close", "Low"]].max(axis=1)).all()
    levels = pd.read_csv(root / "data/sample_levels.csv", index_col=0)
    levels = levels.assign(short_rate=levels["short_rate"] - 3, vix=levels["vix"][400:])
    levels.to_csv(tmp_path / "levels.csv")
    said = command(
        "sbts",
        "generate",
        "levels.csv",
        "--channel",
        "vix=level(low=5, high=60)",
        "--exchange",
        "XNYS",
        *options,
    ).stderr
    assert "1000 rows used" in said and "vix: a level between 5 and 60" in said
    assert "2015-11-26" not in pd.read_csv(tmp_path / "p.csv")["date"].tolist()


@pytest.mark.slow
def test_a_scenario_by_step_or_by_date(command, price_file, tmp_path):
    last = pd.read_csv(price_file).iloc[-1, 1]
    for scenario in (
        "step,ALFA\n3,-2%\n",
        f"Datum;ALFA\n22.04.2021;{0.98 * last:.4f}".replace(".", ",").replace("22,04,", "22.04."),
    ):
        (tmp_path / "s.csv").write_text(scenario)
        command(
            "sbts",
            "generate",
            price_file,
            "--given",
            "s.csv",
            "--steps",
            5,
            "--paths",
            20,
            "--out",
            "p.npy",
            "--chart",
            "f.png",
        )
        paths = np.load(tmp_path / "p.npy")
        assert paths[:, 3] == pytest.approx(0.98 * last) and paths[:, 2].std() > 0


def test_a_split_is_warned_of_once(command, price_file):
    prices = pd.read_csv(price_file, index_col=0)
    prices.iloc[300:] /= 2
    prices.to_csv(price_file)
    said = command("sbts", "generate", price_file, "--paths", 5, "--steps", 2, "--out", "p.csv")
    assert said.stderr.count("unadjusted 2-for-1 split") == 1


@pytest.mark.parametrize(
    ("written", "kind", "cell", "expected"),
    [
        ("{:.2f}", None, "5%", None),
        ("{:.2f}", "level", "+5%", None),
        ("{:.2f}", "level", "3%..5%", None),
        ("{:.2f}", "price", "5%", None),
        ("{:.2f}", "price", "+5%", 4.2),
        ("{:.2f}", None, "4.2", 4.2),
        ("{:.2f}%", None, "4.2%", 0.042),
        ("{:.2f}%", None, "+1%", None),
        ("{:.2f}e2", "price", "5%", 420),
        ("{:.2f}e2", "level", "5%", None),
        ("{:.2f}e2", "level", "-5%", 380),
    ],
)
def test_a_percentage_is_taken_only_where_it_has_one_meaning(
    written, kind, cell, expected, command, tmp_path
):
    moves = np.random.default_rng(0).normal(0, 0.04, 400).cumsum()
    cells = [written.format(x) for x in 4 + moves - moves[-1]]
    pd.Series(cells, pd.bdate_range("2022-01-03", periods=400), name="x").to_csv(tmp_path / "x.csv")
    (tmp_path / "s.csv").write_text(f"step,x\n20,{cell}\n")
    options = ["--given", "s.csv", "--paths", 5, "--steps", 20, "--seed", 0, "--out", "p.npy"]
    options += ["--channel", f"x={kind}"] if kind else []
    said = command("sbts", "generate", "x.csv", *options, status=int(expected is None)).stderr
    if expected is None:
        assert "s.csv, line 2" in said and "Write the value itself" in said
    else:
        assert np.load(tmp_path / "p.npy")[:, -1] == pytest.approx(expected)


def test_a_chart_shows_the_cleaned_history(command, price_file, monkeypatch):
    prices = pd.read_csv(price_file, index_col=0)
    prices.mul(np.where(np.arange(600) < 300, 3, 1), axis=0).to_csv(price_file)
    shown = []
    monkeypatch.setattr(plots, "save_fan_chart", lambda *given: shown.append(given[2]))
    command("sbts", "generate", price_file, "--paths", 5, "--out", "p.npy", "--chart", "fan.png")
    np.testing.assert_allclose(shown[0], prices)


@pytest.mark.slow
def test_evaluate_reports_what_it_changed(command, price_file, tmp_path):
    prices = pd.read_csv(price_file, index_col=0)
    prices.mul(np.where(np.arange(600) < 500, 3, 1), axis=0).to_csv(price_file)
    command("sbts", "evaluate", price_file, "--out", "out", "--seed", 0)
    assert "line 502): the jump" in (tmp_path / "out/report.html").read_text("utf-8")
