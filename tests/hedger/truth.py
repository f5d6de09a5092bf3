"""Prices and paths that share no code with the package."""

import numpy as np
import QuantLib as ql


def lognormal(count, steps, interval, volatility, growth, seed, assets=1):
    """Paths from 1. Two assets have the correlation 0.5."""
    shocks = np.random.default_rng(seed).standard_normal((count, steps, assets))
    if assets > 1:
        shocks = shocks @ np.array([[1, 0.5], [0, 0.75**0.5]])
    moves = (growth - volatility**2 / 2) * interval + volatility * interval**0.5 * shocks
    paths = np.exp(np.pad(moves.cumsum(1), ((0, 0), (1, 0), (0, 0))))
    return paths if assets > 1 else paths[..., 0]


def quantlib(side, strike, days, spot, volatility, rate, carry, american=False, dividends=None):
    """Vega is for one point and theta for one day. ``dividends`` are amounts by the day."""
    today, year = ql.Date(1, 1, 2030), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    kind = ql.Option.Call if side == "call" else ql.Option.Put
    end = today + int(days)
    exercise = ql.AmericanExercise(today, end) if american else ql.EuropeanExercise(end)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, float(strike)), exercise)
    level = ql.SimpleQuote(float(volatility))
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(float(spot))),
        *(ql.YieldTermStructureHandle(ql.FlatForward(today, x, year)) for x in (carry, rate)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), ql.QuoteHandle(level), year)
        ),
    )
    if dividends:
        cash = ql.DividendVector([today + day for day in dividends], list(dividends.values()))
        escrowed = ql.FdBlackScholesVanillaEngine.Escrowed
        grid = (800, 400, 2, ql.FdmSchemeDesc.Douglas(), False, -ql.nullDouble(), escrowed)
        engine = ql.FdBlackScholesVanillaEngine(process, cash, *grid)
    elif american:
        # With other counts, rounding can make QuantLib's tree miss the payoff at expiry.
        engine = ql.BinomialVanillaEngine(process, "crr", 2048)
    else:
        engine = ql.AnalyticEuropeanEngine(process)
    option.setPricingEngine(engine)
    found = {"value": option.NPV(), "delta": option.delta(), "gamma": option.gamma()}
    found["theta"] = option.theta() / 365
    values = []
    for shift in (0.001, -0.001):
        level.setValue(volatility + shift)
        values.append(option.NPV())
    return found | {"vega": (values[0] - values[1]) / 0.2}
