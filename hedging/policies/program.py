"""A hedger as a ``torch.export`` program, which runs wherever PyTorch does."""

from copy import deepcopy
from os import PathLike

import torch
from torch import Tensor, nn

from hedging.policies.bands import follow
from hedging.policies.policy import Policy
from hedging.problem import Market, is_listed
from sbts_torch.errors import InputError
from sbts_torch.storage import replacing


class Positions(nn.Module):
    """`Strategy.positions`, without the checks on its paths."""

    def __init__(self, policy: Policy) -> None:
        super().__init__()
        self.policy = policy

    def forward(self, paths: Tensor) -> Tensor:
        policy = self.policy
        paths = paths[..., None] if paths.ndim == 2 else paths
        market = Market(policy.terms, paths, policy.cash_unit, policy.volatility)
        held = follow(market, policy.bands(market, policy.view(market)))[0]
        return (held * market.units).squeeze(2)


def export(policy: Policy, file: str | PathLike[str]) -> None:
    """Write that policy's program for the CPU, whole or not at all."""
    module = Positions(deepcopy(policy).cpu().requires_grad_(False))
    terms = policy.terms
    example = module.policy.cash_unit.new_ones(7, terms.length, terms.channels).squeeze(2)
    # A plain call first fills the caches, such as an American option's lattice, with real numbers.
    module(example)
    try:
        program = torch.export.export(
            module, (example,), dynamic_shapes=({0: torch.export.Dim("paths")},), strict=False
        )
    except Exception as error:
        if is_listed(terms.claim):
            raise
        raise InputError(
            "PyTorch cannot export the claim's code. Write it with tensor operations alone: "
            "torch.where in place of an if, prices.shape[0] in place of len(prices), and no NumPy."
        ) from error
    for node in list(program.graph.nodes):
        # A trace names the files of this machine.
        node.meta.pop("stack_trace", None)
        # Paths are cast to the hedger's dtype, so the program need not insist on the example's.
        if "_assert_tensor_metadata" in str(node.target):
            program.graph.erase_node(node)
    with replacing(file) as scratch, scratch.open("wb") as stream:
        torch.export.save(program, stream)
