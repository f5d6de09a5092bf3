"""The solvers by name."""

from sbts_torch.bridge.euler import euler
from sbts_torch.bridge.exact import exact

SOLVERS = {"exact": exact, "euler": euler}
