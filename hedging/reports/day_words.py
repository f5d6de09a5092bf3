"""The sentences that head a day's report, and that the command prints."""

import pandas as pd

from hedging.jobs import BookHedge
from hedging.reports.figures import figure
from hedging.risk import Tail

MOST_ORDERS = 8
"""A sentence names so many orders, the largest by value."""


def sentences(day: BookHedge) -> list[str]:
    """The trades, the risks, tomorrow, and what has happened since the previous day."""
    is_one = len(day.underlyings) == 1
    found = [_one_trade(day) if is_one else _trades(day), _risks(day), _tomorrow(day)]
    if len(day.hedges):
        found[0] = _option_orders(day) + found[0]
    found += [] if day.option_choices is None else [_choices(day.option_choices)]
    return found if day.explained is None else [*found, _since(day, day.explained)]


def _order(units: float, size: float, what: str = "units") -> str:
    amount = figure(abs(units), size)
    if not amount.strip("0."):
        return "trade nothing"
    return f"{'buy' if units > 0 else 'sell'} {amount} {what}"


def _paid(day: BookHedge) -> str:
    cost = day.cost - day.hedges["cost"].sum()
    return f", at a cost of {figure(cost)}" if cost > 1e-9 * day.cost else ""


def _option_orders(day: BookHedge) -> str:
    prices = day.orders["price"][day.orders["type"] != "stock"]
    listed = [
        f"{'buy' if x.quantity > 0 else 'sell'} {abs(x.quantity):,.6g} × {x.multiplier:,g} "
        f"{x.root or x.underlying} {x.expiry.date()} {x.type} {x.strike:,.8g} at {price:,.6g}"
        for x, price in zip(day.hedges.itertuples(), prices, strict=True)
    ]
    text = "; ".join(listed)
    return f"{text[0].upper()}{text[1:]}. Their spreads cost {figure(day.hedges['cost'].sum())}. "


def _choices(table: pd.DataFrame) -> str:
    """What one, two and five options would do, to expiry if the book has exotics."""
    is_to_expiry = "to_expiry" in table
    risk = table["to_expiry" if is_to_expiry else "deviation"]
    if not table["contracts"].any():
        return "No listed option would remove more risk than it costs."
    removed = [f"{1 - risk[count] / risk[0]:.0%}" for count in (1, 2, 5)]
    costs = [figure(table.loc[count, "cost"]) for count in (1, 2, 5)]
    return (
        f"With shares alone, the PnL {'to expiry' if is_to_expiry else 'tomorrow'} has a deviation "
        f"of {figure(risk[0])}. One, two and five listed options would remove {removed[0]}, "
        f"{removed[1]} and {removed[2]} of it, at a cost of {costs[0]}, {costs[1]} and {costs[2]}."
    )


def _one_trade(day: BookHedge) -> str:
    own = day.underlyings.iloc[0]
    plain = "With no new option, the plain delta" if len(day.hedges) else "The plain delta"
    size = own[["holding", "trade", "delta"]].abs().max()
    return (
        f"{_order(own['trade'], size).capitalize()} at {own['spot']:,.6g}{_paid(day)}, and so hold "
        f"{figure(own['holding'] + own['trade'], size)}. "
        f"{plain} would {_order(own['delta_trade'], size)}."
    )


def _trades(day: BookHedge) -> str:
    orders = day.orders[day.orders["type"] == "stock"]
    if orders.empty:
        return "Trade no shares." if len(day.hedges) else "Trade nothing."
    largest = (orders["quantity"] * orders["price"]).abs().nlargest(MOST_ORDERS).index.sort_values()
    listed = [
        f"{_order(x.quantity, 1000 if x.quantity % 1 == 0 else x.quantity, x.underlying)} at "
        f"{x.price:,.6g}"
        for x in orders.loc[largest].itertuples()
    ]
    if more := len(orders) - len(listed):
        listed.append(f"and {more} smaller orders")
    text = "; ".join(listed)
    return f"{text[0].upper()}{text[1:]}{_paid(day)}."


def _risks(day: BookHedge) -> str:
    names = ["delta", "gamma"] if len(day.underlyings) == 1 else []
    risks = [f"{name} {figure(getattr(day, name))}" for name in [*names, "vega", "theta", "rho"]]
    text = f"The options are worth {figure(day.value)}, with {', '.join(risks)}."
    if list(day.underlyings.index) == [day.betas.benchmark]:
        return text
    gains, price = day.beta_weighted_delta, day.betas.price
    before, after = (figure(x, gains.abs().max()) for x in gains)
    name, lead = day.betas.benchmark, "By the beta-weighted delta, a rise of 1% in"
    if price is not None:
        units = figure(100 * gains["before"] / price)
        lead = f"The beta-weighted delta is {units} units of {name}, so a rise of 1% in"
    return f"{text} {lead} {name} makes {before} before the trades, and {after} after them."


def _tomorrow(day: BookHedge) -> str:
    hedged, bare, plain = (Tail.of(pnl) for _, pnl in day.tomorrow.items())
    trade, it = ("the trade", "it") if len(day.underlyings) == 1 else ("the trades", "them")

    def worst(tail: Tail) -> str:
        outcome = "a loss of more" if tail.value_at_risk >= 0 else "a gain of less"
        return f"{outcome} than {figure(abs(tail.value_at_risk))}"

    return (
        f"By the next close the PnL has a deviation of {figure(hedged.deviation)} with {trade}, "
        f"{figure(bare.deviation)} without {it}, and {figure(plain.deviation)} with the plain "
        f"delta's. One day in 20 brings {worst(hedged)} with {trade}, and {worst(bare)} "
        f"without {it}."
    )


def _since(day: BookHedge, parts: pd.Series) -> str:
    assert day.previous_date is not None
    size = parts.abs().max()
    earned = parts["total"] - parts["new_trades"]
    causes = [f"{x} {figure(parts[x], size)}" for x in ("delta", "gamma", "vega", "theta")]
    text = (
        f"Since {day.previous_date.date()} the PnL is {figure(earned + parts['shares'], size)}. "
        f"The shares made {figure(parts['shares'], size)}, and the options {figure(earned, size)}: "
        f"{', '.join(causes)}, and the rest {figure(parts['rest'], size)}."
    )
    if abs(parts["new_trades"]) <= 1e-6 * size:
        return text
    traded = figure(parts["new_trades"], size)
    return f"{text} New trades and expiries changed their value by {traded}."
