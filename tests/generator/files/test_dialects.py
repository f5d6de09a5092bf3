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
    if rng.random() < 0.85:
        heading = rng.choice(HEADINGS)
        rows = rng.choice([[], [["Prices of ACME"], []], [["Exported", "2024-01-31"]]]) + [
            [heading[k] for k in order],
            *rows,
        ]
    stream = io.StringIO()
    writer = csv.writer(
        stream,
        delimiter=rng.choice(",;\t|"),
        quoting=rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
    )
    writer.writerows(rows + rng.choice([[], [[], ["Source: a vendor, 2024"]]]))
    return (
        stream.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])),
        dates[kept],
        values[kept],
    )


@pytest.mark.parametrize("block", range(4))
def test_the_same_series_or_a_named_option(block, tmp_path):
    file, refused = tmp_path / "f.txt", 0
    for seed in range(200 * block, 200 * block + 200):
        content, dates, values = random_file(random.Random(seed))
        file.write_bytes(content)
        try:
            prices = read_prices(file)
        except InputError as error:
            assert " --" in str(error), (seed, content[:300])
            refused += 1
            continue
        assert prices.index.tolist() == dates.tolist(), (seed, content[:300])
        assert prices.to_numpy().tolist() == values[:, None].tolist(), (seed, content[:300])
    # About a fifth are truly ambiguous: headless with four columns, or only days up to 12.
    assert refused < 60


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
