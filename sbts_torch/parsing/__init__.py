"""From cells of text to numbers, dates and headings' roles."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from sbts_torch.parsing.cells import (
        Cells,
        Indices,
        by_shape,
        distinct,
        filled_down,
        holds_only,
        pieces,
        shapes,
        tidied,
        tidy,
    )
    from sbts_torch.parsing.dates import is_stamp, parse_dates, stamp_kind
    from sbts_torch.parsing.indexes import as_pandas, by_date, without_repeats
    from sbts_torch.parsing.numbers import (
        decimal_shown,
        is_missing,
        is_number,
        parse_numbers,
        plain_numbers,
    )
    from sbts_torch.parsing.options import LineError, Options, damaged, naming, shown
    from sbts_torch.parsing.periods import mark_of, periods_of
    from sbts_torch.parsing.spellings import (
        is_clock,
        is_date,
        months_in,
        period_of,
        year_and_period,
        year_of,
    )
    from sbts_torch.parsing.words import Role, fold, is_remark, known_words, read_heading
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
