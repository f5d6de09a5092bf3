"""Random series in random dialects read as the same series, or are refused with a cause."""

import csv
import io
import random

import numpy as np
import pandas as pd
import pytest

from sbts_torch import InputError, read_prices

DATES = [
    "%Y-%m-%d",
    "%d.%m.%Y",
    "%m/%d/%Y",
    "%d/%m/%Y",
    "%d/%m/%y",
    "%m/%d/%y",
    "%y-%m-%d",
    "%Y%m%d",
    "%d %b %Y",
    "%b %d, %Y",
    "%d-%b-%y",
    "%Y/%m/%d 16:00",
    "%Y-%m-%dT00:00:00+09:00",
    "epoch",
]
HEADINGS = [
    ("Date", "Close", "Previous Close", "Volume"),
    ("Datum", "Schlusskurs", "Vortag", "Stück"),
    ("Date", "Clôture", "Ouverture", "Quantité"),
    ("Fecha", "Cierre", "Máximo", "Volumen"),
    ("timestamp", "adj_close", "close", "volume"),
]


def random_file(rng):
    count, places = rng.choice([3, 8, 40, 500]), rng.choice([0, 2, 3, 5])
    start = pd.Timestamp("1985-01-01") + pd.Timedelta(days=rng.randrange(13_000))
    dates = pd.date_range(
        start, periods=count, freq=rng.choice(["B", "B", "D", "W"] + ["MS"] * (count < 50))
    )
    values = (
        10 ** rng.uniform(1, 5) * np.exp(np.cumsum([rng.gauss(0, 0.01) for _ in dates]))
    ).round(places)
    decimal, group = rng.choice(
        [(".", ""), (".", ","), (",", "."), (",", ""), (",", "\xa0"), (".", "'")]
    )
    money, pattern = rng.choice(["{}", "{}", "${}", "{} €"]), rng.choice(DATES)

    def number(value, digits=places):
        return f"{value:,.{digits}f}".translate({ord(","): group, ord("."): decimal})

    order = [0, 1] if rng.random() < 0.4 else rng.sample(range(4), 4)
    rows = [
        [
            str(int(day.timestamp()) * 1000) if pattern == "epoch" else day.strftime(pattern),
            money.format(number(value)),
            number(value * 1.02),
            number(rng.randrange(10**6), 0),
        ]
        for day, value in zip(dates, values, strict=True)
    ]
    kept = np.ones(count, bool)
    if count > 8:
        kept[hole := rng.randrange(count)] = False
        rows[hole][1] = rng.choice(["", "null", "N/A", "-", "."])
    rows = [[row[k] for k in order] for row in rows[:: rng.choice([1, -1])]]
    rows.insert(rng.randrange(count), [])
    if headed := rng.random() < 0.85:
        heading = rng.choice(HEADINGS)
        titles = rng.choice([[], [["Prices of ACME"], []], [["Exported", "2024-01-31"]]])
        rows = [*titles, [heading[k] for k in order], *rows]
    stream = io.StringIO()
    writer = csv.writer(
        stream,
        # Between commas, 1.234 is a decimal number by the documented rule.
        delimiter=rng.choice(";\t|" if (group, places) == (".", 0) else ",;\t|"),
        quoting=rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
    )
    writer.writerows(rows + rng.choice([[], [[], ["Source: a vendor, 2024"]]]))
    # What the file may truly leave open, with the answer.
    open_questions = {}
    if places == 3 or (places == 0 and group in (".", ",")):
        open_questions["decimal"] = decimal
    if "%b" not in pattern and ("%y" in pattern or dates[kept].day.max() <= 12):
        open_questions["date_order"] = "".join(c for c in pattern.lower() if c in "dmy")[:3]
    content = stream.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    # With no heading, few rows or few digits, nothing proves that the others are no series.
    alone = len(order) == 2 or (headed and count > 3 and places > 0)
    return content, dates[kept], values[kept], open_questions, alone


def read_answering(file, open_questions):
    """Reads with no options, and then with each one that a refusal names."""
    options = {}
    while True:
        try:
            return read_prices(file, **options)
        except InputError as error:
            asked = [name for name in open_questions if f"--{name.replace('_', '-')}" in str(error)]
            if not asked:
                raise
            options[asked[0]] = open_questions.pop(asked[0])


@pytest.mark.parametrize(
    "block", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 8))]
)
def test_the_same_series_or_a_named_option(block, tmp_path):
    file = tmp_path / "f.txt"
    for seed in range(100 * block, 100 * block + 100):
        content, dates, values, open_questions, alone = random_file(random.Random(seed))
        file.write_bytes(content)
        prices = read_answering(file, open_questions)
        assert prices.index.tolist() == dates.tolist(), (seed, content[:300])
        assert values.tolist() in prices.to_numpy().T.tolist(), (seed, content[:300])
        assert prices.shape[1] == 1 or not alone, (seed, content[:300])


@pytest.mark.slow
def test_random_damage_never_crashes(tmp_path, recwarn):
    file, outcomes = tmp_path / "f.txt", set()
    for seed in range(400):
        rng = random.Random(seed)
        content = bytearray(random_file(rng)[0][:600])
        for _ in range(rng.randrange(1, 6)):
            content[rng.randrange(len(content))] = rng.choice(b'\0\n",;.-:9e \xff')
        file.write_bytes(content)
        try:
            outcomes.add(bool(np.isfinite(read_prices(file).to_numpy()).all()))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
