"""The weights that a generated path gives to the training points."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from sbts_torch.kernel.bandwidth import choose_bandwidth, theory_sizes
    from sbts_torch.kernel.candidates import Candidates, take
    from sbts_torch.kernel.dates import DateKernel, DatePool, Drawn
    from sbts_torch.kernel.grid import Grid
    from sbts_torch.kernel.kernels import KERNELS, Kernel
    from sbts_torch.kernel.scoring import Holdout, Outcomes, spread_out, widened_weights
    from sbts_torch.kernel.search import Library, Search
    from sbts_torch.kernel.weights import Survivors, Uniform, Weights, Window
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
