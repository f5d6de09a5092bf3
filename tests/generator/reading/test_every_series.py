"""Whatever the layout and the names, every series comes back under its own dates."""

import json
import random

import numpy as np
import pandas as pd
import pytest

from sbts_torch import read_prices

NAMES = (
    "stock,bond,Close,Price,Index,Yield,Volume,Open,High,LOW,Last,NAV,Change,Return,Year,3-month,"
    "Time spread,Value,Dividend,Bid,Ask,Adj Close,Code,Name,Gold price,SPY Close,Day ahead,Total,"
    "10 Yr,M1,Q1,Mar-24,終値,Курс,Date rate,Interest,Cap,Shares,7203,id"
)
SPELLINGS = {
    "B": ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%Y%m%d"],
    "MS": ["%Y-%m", "%b-%y", "%d/%m/%Y", "%YM%m", "%Y %b"],
    "YS": ["%Y"],
}


def made_up(rng):
    """Prices, rates that cross zero, and flows, each on a stretch of one calendar."""
    draw, rhythm = np.random.default_rng(rng.randrange(10**9)), rng.choice([*SPELLINGS, "B"])
    dates = pd.date_range(f"{rng.randrange(1950, 1960)}-01-01", periods=60, freq=rhythm)
    frame = {}
    for name in rng.sample(NAMES.split(","), rng.randrange(2, 7)):
        walk = draw.normal(size=60).cumsum()
        price, rate = 10 ** rng.uniform(1, 3) * np.exp(0.02 * walk), 0.1 * walk + rng.random()
        frame[name] = pd.Series(rng.choice([price, price, rate]), dates).round(3)
        frame[name] = frame[name].iloc[rng.choice([0, 0, 7]) : rng.choice([60, 60, 50])]
    return pd.DataFrame(frame).dropna(how="all"), rng.choice(SPELLINGS[rhythm])


def stacked(frame):
    long = frame.rename_axis(columns="what").stack().dropna().rename("figure")
    return long.reset_index()


def blocks(frame):
    parts = [frame[x].dropna().rename_axis(f"when {k}").reset_index() for k, x in enumerate(frame)]
    return pd.concat(parts, axis=1).to_csv(index=False)


LAYOUTS = {
    "wide": lambda x: x.to_csv(),
    "newest first": lambda x: "A title\n\n" + x[::-1].to_csv(sep=";", decimal=",") + "\nSource: us",
    "long": lambda x: stacked(x).sort_values("what", kind="stable").to_csv(index=False),
    "sdmx": lambda x: stacked(x).assign(DECIMALS=3, STATUS="A").to_csv(index=False),
    "across": lambda x: x.T.rename_axis("what").to_csv(),
    "blocks": blocks,
    "records": lambda x: x.reset_index().to_json(orient="records"),
    "lines": lambda x: stacked(x).to_json(orient="records", lines=True),
    "columns": lambda x: x.to_json(),
    "by date": lambda x: json.dumps({"count": 5, "rates": json.loads(x.to_json(orient="index"))}),
    "split": lambda x: x.to_json(orient="split"),
    "nested": lambda x: json.dumps({k: [*x[k].dropna().items()] for k in x}),
}


@pytest.mark.filterwarnings("ignore::sbts_torch.errors.DataWarning")
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seeds", [range(8), pytest.param(range(8, 40), marks=pytest.mark.slow)])
def test_every_series_comes_back(layout, seeds, tmp_path):
    for seed in seeds:
        frame, pattern = made_up(random.Random(f"{layout}{seed}"))
        text = LAYOUTS[layout](frame.set_axis(frame.index.strftime(pattern).rename("date")))
        (tmp_path / "f").write_text(text, "utf-8")
        found = read_prices(tmp_path / "f", every_row=True)
        story = seed, found.attrs["summary"], text[:300]
        assert found.index.tolist() == frame.index.tolist(), story
        # A close may go by its ticker alone.
        names = {x: x if x in found else x.removesuffix(" Close") for x in frame}
        assert sorted(found) == sorted(names.values()), story
        np.testing.assert_array_equal(found[[*names.values()]], frame, story)
