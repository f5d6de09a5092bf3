"""Every claim that the default makes about markets. docs/method.md has what each one earns.

Times are in steps. Stages read these names when they run, so a benchmark can switch one off.
"""

# Volatility

SIZE_LOADINGS = {2: 0.1, 10: 0.3, 50: 0.3, 250: 0.1}
"""Half-life: prior loading of that average of absolute moves. Volatility has a long memory."""
LEVERAGE_HALF_LIVES = (3, 20)
"""Of averages of signed moves. Stocks are wilder after a fall."""
SIZE_DOUBT = 0.2
"""The prior deviation of those loadings. A few years of data say little about them."""
LEVERAGE_DOUBT = (0.03, 1.0)
"""That of the loadings on rises and on falls. A price that feeds on its own rise runs away."""
MARKET_DOUBT = 0.1
"""That of the loadings on all channels' average state, by which crises come together."""
PERSISTENCE = 0.9
"""The most of the scale that past moves may explain, so that every crisis ends."""
SPIKE = 4.0
"""The most scales that one move counts for, since one spike is no new regime."""
HEADROOM = 1.25
"""How far a scale or a move may pass the largest seen. A calm day's crash is absurd in a crisis."""
VOLATILITY_DOUBT = 0.35
"""The log deviation of the level that a path's volatility tends to, which no history shows."""
VOLATILITY_TIMES = {"half-life": 21, "lasts": 252}
"""How fast a path leaves today's level, which is known, and when it draws the next."""

# Mean

DRIFT_PRIOR = {0.02: 0.89, 0.12: 0.1, 1.0: 0.01}
"""Deviation in daily deviations: its share. A stock's luck is forgotten, and inflation is kept."""
GROWTH_DOUBT = 0.1
"""The most that the middle one comes to in a price's year: no stock is known to double a year."""
MEAN_PRIOR = {
    "price": (0.03, 0.1, 0.1),
    "level": (0.1, 0.1, 0.3),
    "spread": (0.99, 0.1, 0.0),
    "steady": (0.6, 0.02, 0.02),
}
"""The chances to revert to the mean, to be pulled to a recent average, and to keep up a trend.

A steady series is one of Gaussian moves of one size, and so no market's.
"""
WILD = 0.6
"""A price's odds of reverting rise by 1 + (volatility / wild)⁵: nothing walks at 150% a year."""
YEAR_DOUBT = 0.3
"""The prior deviation of a year's log deviation times the variance: wild prices keep a range."""
TEMPERING = 0.85
"""The power of a market's likelihood, since its moves are not as independent as that assumes."""
ANCHOR_HALF_LIVES = (2.5, 10, 40, 160)
"""In days, of the moving averages that a series may revert to, beside its mean."""
SLOWEST = 0.002
"""The least speed of reversion a day. Anything slower is a random walk for a year."""
LAG_SETS = ((1,), (1, 2), (1, 2, 3, 4), (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64))
"""Past changes that may enter the mean, by Schwarz's criterion: bounces, stale quotes, cycles."""
CYCLES = 4
"""The days, weeks or years whose moves at the same time may enter it too: seasons change."""
NONLINEAR_GAIN = 0.05
"""The share of a series' CRPS that a kernel over states must save. On prices it learns noise."""

# Weights over dates

DATE_SHARES = {40: 0.0, 250: 0.4, 1000: 0.6}
"""Half-life: prior share of dates weighted so. Correlations and tails change over the years."""
DATE_DOUBT = 0.2
"""The prior deviation of each of those shares."""
FADE = 6.0
"""The half-lives in which such weights give half their share to all dates, along a path."""
STEP_MEMORY = 0.65
"""The part of those shares that a stepped series gives to all dates alike."""

# Specification

LEVEL_EVIDENCE = {
    "any": 20,
    "quoted as a rate": 10,
    "steady": 7,
    "named a rate": 3,
    "near zero": 0,
    "named and quoted as a rate": -6,
}
"""The log likelihood ratio that makes a positive series a level. Stocks are wilder when low."""
STEPPED = 0.8
"""A series that is unchanged on this share of rows is set, not traded, and so is no price."""
STEP_DOUBT = 8
"""The steps of either sign that a stepped series is taken to have made beside those seen."""
STALE = 0.05
"""A series that is unchanged on this share of rows more than its grid explains is so in paths."""
PILE = 0.1
"""The share of rows on zero or on an extreme, left again and again, that makes a pile of it."""
CURVE = 0.7
"""The correlation of a week's moves from which rates of like size are neighbours on a curve."""
FLOOR = 0.75
"""Rates in steps or on a curve stay above zero, or the lowest less so many years' moves."""
RELEASE_HALF_LIFE = 6
"""In releases, of the average that gives a slow channel's usual surprise."""
EXCURSIONS = 8
"""Times past the mirror image of a bound or an order, and never past it: by luck, 2⁻⁸."""
PEG = {"width": 0.01, "rows": 0.03, "visits": 2}
"""A peg's edge holds this share of rows within this share of the range, in so many visits."""
TIE_LEVEL = 0.005
"""The chance of any false cointegration among all that are looked for."""
TIE_SHARE = 0.25
"""The most of a channel's variance over long spans that a tie may leave."""
SEASON_EVIDENCE = {"any": 10, "in a walk": 25}
"""What a season must gain beyond Schwarz's charge. A stock may rally in three autumns by luck."""
