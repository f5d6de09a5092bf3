"""The rule by which each measure passes or fails."""

from collections.abc import Iterator

import numpy as np
import torch
from scipy.stats import binomtest
from torch import Tensor

from sbts_torch.evaluation.copies import Novelty, novelty
from sbts_torch.evaluation.facts import FACTS, JOINT_FACTS
from sbts_torch.evaluation.forecasts import BOOTSTRAP, GARCH, LEVELS, OURS, Forecasts
from sbts_torch.evaluation.learners import discriminative_score, predictive_score
from sbts_torch.evaluation.result import Check

WINDOW = 21


def fact_checks(moves: dict[str, Tensor]) -> Iterator[Check]:
    rule = (
        "The training or the held-out value lies within the central 98% of the generated paths', "
        "or the generated median is no further from the training value than the held-out one is."
    )
    several = moves["training"].shape[2] > 1
    for group, facts in (FACTS | JOINT_FACTS if several else FACTS).items():
        for name, fact in facts.items():
            low, middle, high = np.quantile(
                fact(moves["generated"]).numpy(), [0.01, 0.5, 0.99]
            ).tolist()
            real = {part: float(fact(moves[part])) for part in ("training", "held out")}
            early, late = real.values()
            passed = (
                low <= early <= high
                or low <= late <= high
                or abs(middle - early) <= abs(late - early)
            )
            yield Check(group, name, middle, real, passed, rule)


def window_checks(moves: dict[str, Tensor]) -> Iterator[Check]:
    deviation = moves["training"].std(1)
    unit = torch.where(deviation > 0, deviation, 1)

    def cut_up(part: Tensor, most: int) -> Tensor:
        stride = -(-part.shape[0] * part.shape[1] // most)
        return (part / unit).unfold(1, WINDOW, stride).flatten(0, 1).mT

    def shapes(windows: Tensor) -> Tensor:
        """Without their size, or a calm period would look like a copy of any other."""
        size = windows.square().mean((1, 2), keepdim=True).sqrt()
        return (windows / size)[size.flatten() > 0]

    ours, known, unseen = (cut_up(part, 8000) for part in moves.values())
    every = cut_up(moves["training"], 100_000)
    # Windows with a step or two are alike without being copies.
    if (moves["training"] != 0).any(2).double().mean() > 0.25:
        drawn, fresh = (shapes(cut_up(moves[name], 2000)) for name in ("generated", "held out"))
        yield from _novelty_checks(novelty(drawn, shapes(every), fresh))
    rule = (
        "A classifier tells generated from training windows at most 0.1 more easily than "
        "held-out ones. A forecast of the next step's size, learnt on generated windows, errs "
        "at most 3% more on held-out data than one learnt on real windows."
    )
    spotted, real = discriminative_score(known, ours), discriminative_score(known, unseen)
    yield Check(
        "Learners",
        "discriminative score",
        spotted,
        {"real data": real},
        spotted <= real + 0.1,
        rule,
    )
    error, real = predictive_score(ours, unseen), predictive_score(known, unseen)
    yield Check(
        "Learners", "predictive score", error, {"real data": real}, error <= 1.03 * real, rule
    )


def _novelty_checks(found: Novelty) -> Iterator[Check]:
    rule = (
        f"For windows of {WINDOW} steps, the distance to the nearest training window is at least "
        "0.8 of a held-out window's, and the share of copies is at most 0.05 higher."
    )
    yield Check(
        "Novelty",
        "nearest-window distance ratio",
        found.ratio,
        {"held out": 1.0},
        found.ratio >= 0.8,
        rule,
    )
    yield Check(
        "Novelty",
        "share of copies",
        found.copies,
        {"held out": found.fresh_copies},
        found.copies <= found.fresh_copies + 0.05,
        rule,
    )


def forecast_checks(rolling: dict[str, Forecasts], horizon: int) -> Iterator[Check]:
    group = "Forecasts of held-out dates"
    rule = (
        "The CRPS is at most 5% above the better rival's. "
        "Next-step losses pass the value at risk as often as its level says "
        "(binomial test at 1%), or no further from it than with GARCH."
    )
    for name, part in (
        (f"CRPS, {horizon}-step return", "returns"),
        ("CRPS, realised volatility", "volatility"),
    ):
        scores = {model: float(getattr(found, part).mean()) for model, found in rolling.items()}
        ours = scores.pop(OURS)
        yield Check(group, name, ours, scores, ours <= 1.05 * min(scores.values()), rule)
    for column, level in enumerate(LEVELS):
        breaches = rolling[OURS].breaches[:, column]
        rivals = {
            model: float(rolling[model].breaches[:, column].mean()) for model in (GARCH, BOOTSTRAP)
        }
        share, test = float(breaches.mean()), binomtest(int(breaches.sum()), len(breaches), level)
        passed = bool(test.pvalue > 0.01) or abs(share - level) <= abs(rivals[GARCH] - level)
        yield Check(group, f"breaches of {level:.0%} value at risk", share, rivals, passed, rule)
