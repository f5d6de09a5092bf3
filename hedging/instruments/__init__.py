"""What is held: shares, dated options and exotics, in positions, which make up a book."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.instruments.book import Book, Position, named
    from hedging.instruments.contracts import Instrument, Option, Shares
    from hedging.instruments.exotics import NOTES, Exotic
    from hedging.instruments.term_sheet import TermSheet
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
