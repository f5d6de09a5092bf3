"""A book from its file, as brokers export it or as a desk types it."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.books.reader import read_book
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
