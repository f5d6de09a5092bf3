"""How much each underlying moves with one benchmark, so that their deltas can be added up."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sbts_torch.errors import InputError

WINDOW, FEWEST = 252, 20
"""A beta rests on so many of the latest returns, and needs at least so many."""


class Betas(NamedTuple):
    """Each underlying's beta to the ``benchmark``, whose last ``price`` is None for a mean."""

    benchmark: str
    price: float | None
    by_underlying: pd.Series


def betas_to(closes: pd.DataFrame, benchmark: pd.Series | None) -> Betas:
    """The betas to that series, or with none to the mean return of all the ``closes``."""
    returns = np.log(closes).diff()
    if benchmark is None:
        name = str(closes.columns[0]) if closes.shape[1] == 1 else "the mean of the underlyings"
        price = float(closes.iloc[-1, 0]) if closes.shape[1] == 1 else None
        market = returns.mean(axis=1)
    else:
        name, price = str(benchmark.name), float(benchmark.dropna().iloc[-1])
        market = np.log(benchmark.reindex(closes.index)).diff()

    def beta(own: pd.Series) -> float:
        both = pd.concat([own, market], axis=1).dropna().iloc[-WINDOW:].to_numpy()
        if benchmark is not None and len(both) < FEWEST:
            raise InputError(
                f"{own.name} and {name} share {len(both)} returns, and a beta needs {FEWEST}. "
                "Choose another series with --beta-to."
            )
        return float(np.cov(both.T)[0, 1] / both[:, 1].var(ddof=1))

    return Betas(name, price, returns.apply(beta))
