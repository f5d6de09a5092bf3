"""The words, colours and tables that both backtests' reports share."""

from hedging.problem import Estimate
from hedging.risk import FEWEST_PERIODS, UNJUDGED, Scores, standing
from sbts_torch.report import COLOURS, Cell

VERBS = {
    "better": "beats",
    "worse": "loses to",
    "within noise": "is within noise of",
    UNJUDGED: "has too few independent periods to be judged against",
}
COLOUR_OF = dict(
    zip(
        ("generated", "history", "garch", "delta", "fitted_delta", "whalley_wilmott"),
        COLOURS,
        strict=True,
    )
) | {"hull_white": COLOURS[1], "hull_white_refitted": COLOURS[2], "no_generator": COLOURS[4]}
COLOUR_OF |= {"generated_only": "#7fb2e8", "least_squares": "#8c564b"}
"""A strategy's, on every plot. Those that share one are never in the same report."""
REAL = "#c0392b"
"""The colour of the market's own paths."""
_ROWS = {
    "premium": "premium",
    "mean": "mean PnL",
    "deviation": "PnL deviation",
    "rmse": "RMSE",
    "value_at_risk": "value at risk, 95%",
    "expected_shortfall": "expected shortfall, 95%",
    "turnover": "turnover",
    "costs": "costs",
}
_PRINTED = {
    "premium": "premium",
    "mean": "mean PnL",
    "rmse": "RMSE",
    "expected_shortfall": "shortfall",
    "costs": "costs",
}
_TONES = {"better": "good", "worse": "bad"}


def mean_result(scores: Scores) -> str:
    """What the first strategy makes or loses, and how its error parts."""
    name, results = next(iter(scores.results.items()))
    mean, errors = results.mean.value, scores.errors[name]
    offset = "; they partly offset each other" * (max(errors.values()) > results.rmse.value)
    return (
        f"Its mean {'loss' if mean < 0 else 'gain'} is {abs(mean):.3%} of the price on each sale, "
        f"at a mean premium of {results.premium.value:.3%}. The premium's error is "
        f"{errors['premium_error']:.3%}, and the hedge's {errors['hedge_error']:.3%}{offset}."
    )


def standing_cell(word: str) -> Cell:
    return Cell(word, tone=_TONES.get(word, ""))


def percent_cell(estimate: Estimate, digits: int = 2, sign: str = "") -> Cell:
    value, low, high = (f"{100 * x:{sign}.{digits}f}" for x in estimate)
    return Cell(value, f"{low} to {high}")


def ratio_cell(ratio: Estimate, periods: int) -> Cell:
    word = standing(ratio, periods)
    interval = UNJUDGED if word == UNJUDGED else f"{ratio.low:.2f} to {ratio.high:.2f}"
    return Cell(f"{ratio.value:.2f}", interval, _TONES.get(word, ""))


def statistics_table(scores: Scores, names: list[str]) -> list[list[Cell]]:
    """With too few periods there are no intervals."""
    rows = [[Cell(""), *(Cell(name.replace("_", " ")) for name in names)]]
    for field, label in _ROWS.items():
        cells = [
            percent_cell(getattr(scores.results[name], field), 0 if field == "turnover" else 2)
            for name in names
        ]
        few = scores.periods < FEWEST_PERIODS
        rows.append([Cell(label), *(Cell(cell.text) if few else cell for cell in cells)])
    return rows


def summary_table(scores: Scores) -> str:
    lines = [
        f"{len(next(iter(scores.pnl.values()))):,} unseen windows, in % of each one's first price",
        f"{'':<16}" + "".join(f"{label:>11}" for label in _PRINTED.values()),
    ]
    for name, results in scores.results.items():
        figures = (getattr(results, field).value for field in _PRINTED)
        lines.append(f"{name:<16}" + "".join(f"{100 * x:>11.3f}" for x in figures))
    return "\n".join(lines)
