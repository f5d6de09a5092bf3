"""For each statistical constant, values that switch its mechanism off."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

from sbts_torch.base import constants

NONE, ENDLESS = 1e-6, 1e6
OFF: dict[str, Any] = {
    "SIZE_LOADINGS": dict.fromkeys(constants.SIZE_LOADINGS, 0.0),
    "SIZE_DOUBT": ENDLESS,
    "LEVERAGE_DOUBT": (NONE, NONE),
    "MARKET_DOUBT": NONE,
    "PERSISTENCE": 1.0,
    "SPIKE": ENDLESS,
    "HEADROOM": ENDLESS,
    "VOLATILITY_DOUBT": 0.0,
    "VOLATILITY_TIMES": {"half-life": NONE, "lasts": ENDLESS},
    "DRIFT_PRIOR": {1.0: 1.0},
    "GROWTH_DOUBT": ENDLESS,
    "MEAN_PRIOR": dict.fromkeys(constants.MEAN_PRIOR, (NONE, 0.0, 0.0)),
    "WILD": ENDLESS,
    "YEAR_DOUBT": ENDLESS,
    "TEMPERING": 1.0,
    "ANCHOR_HALF_LIVES": (ENDLESS,),
    "SLOWEST": NONE,
    "LAG_SETS": (),
    "CYCLES": 1,
    "NONLINEAR_GAIN": 0.0,
    "DATE_SHARES": {ENDLESS: 0.0},
    "DATE_DOUBT": NONE,
    "FADE": ENDLESS,
    "STEP_MEMORY": 0.0,
    "LEVEL_EVIDENCE": dict.fromkeys(constants.LEVEL_EVIDENCE, ENDLESS),
    "STEPPED": 1.0,
    "STEP_DOUBT": 0,
    "STALE": 1.0,
    "PILE": 2.0,
    "CURVE": 2.0,
    "FLOOR": ENDLESS,
    "RELEASE_HALF_LIFE": ENDLESS,
    "EXCURSIONS": 0,
    "PEG": constants.PEG | {"rows": 1.0},
    "TIE_LEVEL": 0.0,
    "TIE_SHARE": ENDLESS,
    "SEASON_EVIDENCE": dict.fromkeys(constants.SEASON_EVIDENCE, ENDLESS),
}


@contextmanager
def switched_off(names: list[str]) -> Iterator[None]:
    with ExitStack() as patches:
        for name in names:
            patches.enter_context(mock.patch.object(constants, name, OFF[name]))
        yield
