"""Schrödinger bridge time series generation in PyTorch.

Names load on first use, so that the commands' ``--help`` does not wait for torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sbts_torch.errors import DataWarning, InputError, ReachWarning, ReplayWarning, SBTSWarning

if TYPE_CHECKING:
    from sbts_torch import datasets
    from sbts_torch.core.bandwidth import theory_sizes
    from sbts_torch.core.references import VE, VP, Brownian, Reference, SubVP
    from sbts_torch.evaluation.novelty import novelty
    from sbts_torch.evaluation.verdicts import evaluate
    from sbts_torch.files.prices import read_prices
    from sbts_torch.sampler import SBTSSampler

__version__ = "0.1.0"
__all__ = [
    "VE",
    "VP",
    "Brownian",
    "DataWarning",
    "InputError",
    "ReachWarning",
    "Reference",
    "ReplayWarning",
    "SBTSSampler",
    "SBTSWarning",
    "SubVP",
    "datasets",
    "evaluate",
    "novelty",
    "read_prices",
    "theory_sizes",
]

_HOMES = {
    "SBTSSampler": "sampler",
    "evaluate": "evaluation.verdicts",
    "novelty": "evaluation.novelty",
    "read_prices": "files.prices",
    "theory_sizes": "core.bandwidth",
    **dict.fromkeys(["Brownian", "Reference", "SubVP", "VE", "VP"], "core.references"),
}


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("sbts_torch.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
