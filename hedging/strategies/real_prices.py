"""Real prices around a claim's sale, cleaned into the path that a strategy reads."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from hedging.problem import Terms, is_credible
from sbts_torch.channels import cleaned, history_of
from sbts_torch.cleaning import Expected, long_gaps, spliced
from sbts_torch.errors import InputError

CONTEXT = 100
"""Rows before the warm-up, which show what an ordinary move is."""
AS_THEY_ARE = "the values with no dates, and sold as a row"


def real_path(prices: Any, sale: int, terms: Terms) -> Tensor:
    """Dated ``prices`` from the warm-up before row ``sale`` on, as ``[length, channels]``.

    Every row stays, since rows count the steps. A faulty value lies between its neighbours.
    """
    start = sale - terms.warmup
    first = max(start - CONTEXT, 0)
    raw = history_of("prices", prices.iloc[first:], keep_empty=True)
    assets = list(range(min(terms.assets, raw.values.shape[1])))
    expected = [
        Expected.PRICE if k in assets else Expected.SOUND for k in range(raw.values.shape[1])
    ]
    history = cleaned(raw, expected, to_keep=AS_THEY_ARE)
    sale, last = sale - first, len(history) - 1
    if (missing := raw.values[start - first :].isnan().any(1)).any():
        place = raw.place(start - first + int(missing.int().argmax()))
        raise InputError(f"prices has no value on {place}. Fill it in, or drop that row.")
    is_sound = all(is_credible(history, k) for k in assets) and not history.values[-1].isnan().any()
    if not is_sound or any(split.row == last for split in history.splits):
        raise InputError(
            f"The last price, of {history.place(last)}, looks faulty or newly split. Correct the "
            f"prices, or if the move is real, pass {AS_THEY_ARE}."
        )
    gaps = long_gaps(history.times(), dated=True)
    if (gaps >= sale).any():
        raise InputError(
            f"The prices have a long gap after {history.place(gaps[-1])}, so they do not show how "
            "many steps the claim has run. Fill it."
        )
    for split in history.splits:
        if split.row > sale and (terms.instruments or not terms.relative):
            raise InputError(
                f"The price has a split on {history.place(split.row)}, after the sale, and the "
                "claim's terms are for the old shares. Pass all prices for the old shares."
            )
    values = history.filled().cpu().double().numpy()
    # The row before a gap was left out, and now lies halfway across it.
    values = spliced(values, np.union1d(gaps, (gaps - 1).clip(min=0)), assets)
    return torch.from_numpy(values).to(history.values)[start - first :]
