"""The last step of a fit: channels on normal scores get the data's own share of each value."""

from dataclasses import replace

import torch

from sbts_torch.base import Noise
from sbts_torch.channels import Rule, recut
from sbts_torch.coordinates import run
from sbts_torch.sampling.drawing import Drawing

PATHS, STEPS = 500, 200


def calibrated(drawing: Drawing) -> list[Rule]:
    """The model's scores keep the data's mean and variance, but blur a pile. So draw some."""
    if not any(rule.ranks for rule in drawing.rules):
        return drawing.rules
    prepared, steps = drawing.prepared(None, STEPS, whole=True)
    noise = Noise(torch.Generator().manual_seed(0), drawing.data.dtype, drawing.data.device)
    rows = prepared.starts(steps, every_channel=False)
    column = rows[noise.integers(len(rows), PATHS)]
    which, moves = column * 0, drawing.data.new_zeros(steps + 1, 1, PATHS, len(drawing.rules))
    walk = drawing.starter(prepared)(which, column, steps, noise)
    run(walk, drawing.settings, moves[1:], noise, [False] * steps)
    drawn = prepared.modelled(moves[:, 0].transpose(0, 1), which, column, 1)[:, steps // 10 :]
    return [
        replace(rule, ranks=recut(rule.ranks, drawn[..., k].numpy())) if rule.ranks else rule
        for k, rule in enumerate(drawing.rules)
    ]
