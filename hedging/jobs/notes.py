"""What a day's figures rest on, in sentences that name the book's lines."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hedging.instruments import Book, named
from hedging.jobs.day_inputs import Stated
from hedging.jobs.day_markets import Markets
from hedging.jobs.day_tables import Valued
from hedging.jobs.day_values import Exotics
from hedging.market import summary
from hedging.risk import Yesterday
from hedging.valuation import ExoticMark, Mark, Source
from sbts_torch.errors import DataWarning


@dataclass
class Notes:
    """All ``sentences``. The ``omissions`` among them tell of what was left out or is in doubt."""

    sentences: list[str] = field(default_factory=list)
    omissions: list[str] = field(default_factory=list)

    def add(self, sentence: str, is_omission: bool = False) -> None:
        self.sentences.append(sentence)
        if is_omission:
            self.omissions.append(sentence)

    @classmethod
    def of_day(
        cls,
        book: Book,
        markets: Markets,
        stated: Mapping[str, Stated],
        valued: Sequence[Valued],
        exotics: Exotics,
        yesterday: Yesterday | None,
        is_rate_shown: bool,
        proxies: Sequence[str],
    ) -> "Notes":
        """The notes on the marks come first, and those on the chain last.

        ``proxies`` are the sentences on any underlyings that are not traded.
        """
        notes = cls()
        notes._on_sources([mark for each in valued for mark in each.marks], exotics.marks)
        notes._on_exotics(exotics)
        notes._on_fixings(book, markets)
        for each in valued:
            notes._on_exercise(each)
            notes._on_forwards(each)
            notes._on_scenarios(each, stated[each.market.name])
            notes._on_holding(each, book, hedges_itself=not proxies)
        for sentence in proxies:
            notes.add(sentence)
        if yesterday is not None:
            notes._on_yesterday(yesterday, {each.market.name: each.holding for each in valued})
            notes._on_filled(yesterday, valued)
        if book.options and all(each.multiplier == 1 for each in book.options):
            notes.add("Each option is on one unit. If they are contracts, pass --multiplier.")
        for sentence in book.left_out:
            notes.add(sentence, is_omission=True)
        if is_rate_shown and any(each.market.chain for each in valued):
            notes.add(f"No rate was given, and by parity the chain shows {markets.rate:.2%}.")
        notes._on_chain(markets, valued)
        return notes

    def _on_sources(self, marks: list[Mark], exotics: list[ExoticMark]) -> None:
        every: list[Mark | ExoticMark] = [*marks, *exotics]
        for source in Source:
            if some := [mark for mark in every if mark.source is source]:
                which = (
                    "All options" if len(some) == len(every) else f"The options on {_lines(some)}"
                )
                self.add(f"{which} are marked {source.value}.")
        unused = (Source.BOOK, Source.EXTRAPOLATED, Source.PREVIOUS, Source.GENERATOR)
        if own := [mark for mark in marks if mark.position.price and mark.source in unused]:
            self.add(
                f"No volatility gives the book's price on {_lines(own)}, so it is not used.",
                is_omission=True,
            )

    def _on_exotics(self, exotics: Exotics) -> None:
        for sentence in exotics.notes:
            self.add(sentence)
        for mark in exotics.marks:
            if (day := mark.life.ended_on()) is not None:
                how = "called" if mark.life.exotic.is_note else "knocked out"
                self.add(
                    f"The {mark.life.exotic.type} on {_lines([mark])} was {how} on {day.date()}."
                )
        if own := [mark for mark in exotics.marks if mark.legs and mark.life.known == 1]:
            self.add(
                f"On {_lines(own)} the prices count from today. For earlier ones, give a start."
            )
        if own := [mark for mark in exotics.marks if mark.source is Source.PRICE]:
            self.add(f"The book's price on {_lines(own)} gives the value, but not the Greeks.")

    def _on_fixings(self, book: Book, markets: Markets) -> None:
        closes = markets.closes
        for name, given in zip(closes.names, closes.given.T.to_numpy(), strict=True):
            is_faulty = closes.frame()[name].reindex(closes.given.index).isna() & (given > 0)
            last = closes.given.index[is_faulty].max()
            if own := [each for each in book.exotics_on(name) if each.instrument.start <= last]:
                self.add(
                    f"{name}'s close on {last.date()} was left out, and is no fixing on "
                    f"{named(own)}. If it is real, pass {closes.cleaner.to_keep}.",
                    is_omission=True,
                )

    def _on_exercise(self, valued: Valued) -> None:
        spot, name = valued.market.spot, valued.market.name
        ended = [mark for mark in valued.marks if mark.formula.days == 0]
        due = [mark for mark in ended if mark.formula.value(spot, mark.volatility) > 0]
        if units := sum(mark.position.units * mark.formula.option.side for mark in due):
            self.add(
                f"If {_lines(due)} is settled by delivery and not in cash, it brings "
                f"{units:+,.10g} units of {name}, which the trade does not count: add them to the "
                "holding."
            )
        live = [mark for mark in valued.marks if mark.formula.days > 0]
        if early := [mark for mark in live if mark.formula.is_over(spot, mark.volatility)]:
            self.add(f"Exercise is worth more than waiting on {_lines(early)}.")

    def _on_forwards(self, valued: Valued) -> None:
        curves = [
            (mark, quotes.forwards)
            for mark in valued.marks
            if (quotes := valued.market.quotes(mark.formula.option.root))
        ]
        if bare := [mark for mark, curve in curves if not curve.reaches(mark.formula.days)]:
            self.add(
                f"No call and put share a strike at or beyond the expiry on {_lines(bare)}, so "
                "that forward rests on the stated rate and dividends."
            )
        if far := [mark for mark, curve in curves if curve.is_far(mark.formula.days)]:
            self.add(
                f"On {_lines(far)} the chain's forward is far from the price's: it implies a "
                f"yield of {far[0].formula.funding.dividend_yield:.0%} a year, so the Greeks and "
                "the trade are in doubt. Check that the price is of the chain's moment, and state "
                "any dividend."
            )
            warnings.warn(self.sentences[-1], DataWarning, stacklevel=5)

    def _on_scenarios(self, valued: Valued, stated: Stated) -> None:
        name, news, funding = valued.market.name, valued.news, valued.market.stated
        today = funding.today
        if past := len(stated.dividends) - len(funding.dividends):
            self.add(
                f"Of {name}'s dividends, {past} went ex by {today.date()}, and no longer count.",
                is_omission=True,
            )
        if stated.earnings is not None and stated.earnings <= today:
            self.add(
                f"{name}'s earnings date, {stated.earnings.date()}, is past and brings no jump. If "
                "the report comes after today's close, pass the date of the next close.",
                is_omission=True,
            )
        if news is not None:
            move = f"a move of {math.sqrt(news.variance):.1%}, as one deviation"
            if stated.earnings is not None and stated.earnings > today:
                when = f"by the close of {stated.earnings.date()}"
                when = "by the next close" if news.last == 1 else when
                self.add(
                    f"{name}'s earnings bring {move}, {when}. That is from {news.evidence.value}."
                )
            else:
                self.add(
                    f"{name}'s nearest expiry prices {move}, beyond its ordinary days. It is taken "
                    f"to come on any of the next {news.last} closes; if you know which, pass "
                    "--earnings."
                    if news.last > 1
                    else f"{name}'s nearest expiry prices {move}, by the next close."
                )
        if valued.stretch > 1.1:
            self.add(
                f"{name}'s options imply more than its history, so its generated moves are "
                f"{valued.stretch:.1f} times the generator's."
            )

    def _on_holding(self, valued: Valued, book: Book, hedges_itself: bool) -> None:
        name, holding = valued.market.name, valued.holding
        in_book = book.holding_of(name)
        spots = {x.position.underlying_price for x in valued.marks if x.source is Source.PRICE}
        if moved := [x for x in spots if x and abs(x / valued.market.spot - 1) > 1e-3]:
            self.add(
                f"The book's prices go with its own price of {name}, {moved[0]:,.6g}. Their "
                f"volatilities are kept, and the options are valued at {valued.market.spot:,.6g}."
            )
        if in_book and holding != in_book:
            self.add(f"The holding of {name} is the book's {in_book:,.10g} and the stated one.")
        if holding and hedges_itself and not valued.marks and not book.exotics_on(name):
            self.add(f"The book has no option on {name}, so its hedge is to hold none.")

    def _on_yesterday(self, yesterday: Yesterday, holdings: Mapping[str, float]) -> None:
        for name, before in yesterday.holdings.items():
            holding, expected = holdings.get(name, 0.0), before + yesterday.trades[name]
            if abs(holding - expected) > max(1.0, 0.02 * abs(expected)):
                self.add(
                    f"The previous day's trade would have left {expected:,.0f} units of {name}, "
                    f"but today's book and holding have {holding:,.10g}. Overnight, "
                    f"{yesterday.held_overnight(name, holding):,.0f} are taken to have been held.",
                    is_omission=True,
                )

    def _on_filled(self, yesterday: Yesterday, valued: Sequence[Valued]) -> None:
        ordered = sum(abs(position.units) for position, _ in yesterday.ordered)
        filled = [each for x in valued for each, _ in yesterday.filled(x.market.name, x.marks)]
        if (done := sum(abs(position.units) for position in filled)) < 0.99 * ordered:
            self.add(
                f"The previous day ordered options on {ordered:,.10g} units, and today's book "
                f"shows {done:,.10g} of them.",
                is_omission=True,
            )

    def _on_chain(self, markets: Markets, valued: Sequence[Valued]) -> None:
        quoted = {x.market.name: x.market.chain for x in valued if x.market.chain is not None}
        if not quoted:
            return
        left_out = {f"not on {' or '.join(list(quoted)[:3])}": markets.other_quotes}
        if len(quoted) > 3:
            left_out = {"on other underlyings": markets.other_quotes}
        for name, chain in quoted.items():
            left_out |= {cause: left_out.get(cause, 0) + x for cause, x in chain.left_out.items()}
            close = markets.closes.last(name)
            if abs(chain.spot / close - 1) > 1e-4:
                self.add(
                    f"The chain's own price of {name}, {chain.spot:,.6g}, goes with its quotes, "
                    f"and is used in place of the last close, {close:,.6g}.",
                    is_omission=True,
                )
            if chain.at_last_prices:
                self.add(f"{name}'s quotes have no bids, so that day's last prices serve.", True)
        live = [x.market.name for x in valued if x.is_live]
        if unquoted := [name for name in live if name not in quoted]:
            self.add(f"The chain has no quote on {', '.join(unquoted)}.", is_omission=True)
        count = sum(len(chain.sound) for chain in quoted.values())
        self.add(
            f"The chain has {count:,} usable quotes; left out: {summary(left_out)}.",
            is_omission=any(left_out.values()),
        )


def _lines(marks: Sequence[Mark | ExoticMark]) -> str:
    return named(mark.position for mark in marks)
