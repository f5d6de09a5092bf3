"""The sentences that head a backtest's report, and that the command prints."""

from collections.abc import Sequence

from hedging.jobs import Backtest
from hedging.problem import Claim, on_first_asset
from hedging.reports.tables import VERBS, mean_result

STRATEGIES = {
    "generated": "the hedger trained on generated paths",
    "generated_only": "the hedger trained on generated paths alone",
    "history": "the hedger trained on the history's own windows",
    "garch": "the hedger trained on GJR-GARCH paths",
    "delta": "the Black–Scholes delta at trailing volatility",
    "whalley_wilmott": "the Whalley–Wilmott band",
    "unhedged": "holding no hedge",
    "fitted_delta": "the delta with its volatility and premium fitted on the training dates",
    "least_squares": "the delta at the least-squares hedge ratio of the training dates",
}


def what_is_traded(claim: Claim, series: list[str], traded: Sequence[int]) -> str:
    """A sentence on which of several ``series`` the claim is on, and which hedge it."""
    on = series[:1] if on_first_asset(claim) else series
    text = f"The claim is on {_listing(on)}, and the hedges trade "
    text += f"{_listing([series[k] for k in traded])}."
    if observed := [name for k, name in enumerate(series) if k not in traded]:
        text += f" {_listing(observed)} {'is' if len(observed) == 1 else 'are'} only observed."
    return text


def proxy_hedge(result: Backtest, series: list[str], traded: list[int]) -> str:
    """What the saved hedger, and least squares, held at the last sale."""

    def held(name: str) -> str:
        units = result.strategies[name].positions(result.windows[-1:])[0, 0].tolist()
        return _listing([f"{units[k]:.3g} units of {series[k]}" for k in traded])

    return (
        f"At the last sale it held {held('generated')} for each of {series[0]} in the notional, "
        f"and least squares {held('least_squares')}. Its premium includes what the latest moves "
        "foretell of the series that are only observed."
    )


def _listing(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def described(name: str, result: Backtest) -> str:
    """That strategy in words."""
    if name == "generated" and result.real_share:
        return "the hedger trained on generated paths and real windows"
    return STRATEGIES[name]


def verdicts(result: Backtest) -> list[str]:
    """Plain sentences on how the generated-path hedger compares."""
    scores, lines = result.scores, list[str]()
    for word, verb in VERBS.items():
        if rivals := [STRATEGIES[name] for name in scores.gaps if scores.standing(name) == word]:
            subject = "It" if lines else f"By {scores.name}, {described('generated', result)}"
            lines.append(f"{subject} {verb} {_listing(rivals)}.")
    lines.append(mean_result(scores))
    if result.real_share:
        lines.append(
            f"Real windows from the training dates have a weight of {result.real_share:.0%} in it. "
            f"Its {scores.name} is {scores.values['generated']:.3%}, and on generated paths "
            f"alone it would be {scores.values['generated_only']:.3%}."
        )
    if result.stress:
        lines.append(
            f"Under the stress scenario its mean PnL is {result.stress['generated'].mean():+.2%} "
            "of the last price."
        )
    return lines
