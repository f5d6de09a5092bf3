"""A desk's day: a dated book is marked, and its risks and today's trade are found."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.desk.book_file import read_book
    from hedging.desk.daily import BookHedge, hedge_book, hedged
    from hedging.desk.report import sentences, write_day
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
