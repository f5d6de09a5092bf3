"""Deep hedging on real or generated paths.

Names load on first use, so that ``sbts-hedge --help`` does not wait for Lightning.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hedging.baselines import BlackScholesDelta, NoHedge, WhalleyWilmott
    from hedging.claims import (
        Asian,
        Barrier,
        Basket,
        Claim,
        Digital,
        EuropeanCall,
        EuropeanPut,
        ForwardStart,
        Lookback,
        Payoff,
        VarianceSwap,
    )
    from hedging.hedger import DeepHedger
    from hedging.risk import Entropic, ExpectedShortfall, Risk, SquaredError
    from hedging.training import fit

__all__ = [
    "Asian",
    "Barrier",
    "Basket",
    "BlackScholesDelta",
    "Claim",
    "DeepHedger",
    "Digital",
    "Entropic",
    "EuropeanCall",
    "EuropeanPut",
    "ExpectedShortfall",
    "ForwardStart",
    "Lookback",
    "NoHedge",
    "Payoff",
    "Risk",
    "SquaredError",
    "VarianceSwap",
    "WhalleyWilmott",
    "fit",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in ("claims", "risk", "baselines", "hedger", "training"):
            if name in vars(module := import_module(f"{__name__}.{home}")):
                return vars(module)[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
