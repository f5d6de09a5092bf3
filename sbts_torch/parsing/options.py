"""What a user can say about a price file, where the file itself does not."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from sbts_torch.errors import InputError

_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "returns": ("simple", "log", "percent"),
}


@dataclass(frozen=True)
class Options:
    """See `read_prices`."""

    column: tuple[str, ...] = ()
    ticker: tuple[str, ...] = ()
    date_column: str | None = None
    date_order: str | None = None
    date_format: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    returns: str | None = None
    log: bool | None = None
    bars: bool = False
    every_row: bool = False
    ahead: bool = False
    """Whether all dates may lie in the future, as expiries do."""
    keyed: bool = False
    """Whether a column of words may name several series, whose dates each begin anew."""
    only_prices: bool = False
    """Whether the command itself sets ``log``, and so has no ``--no-log`` to advise."""

    def __post_init__(self) -> None:
        for name in ("column", "ticker"):
            given: Any = getattr(self, name) or ()
            many = [given] if isinstance(given, str | int) else given
            object.__setattr__(self, name, tuple(dict.fromkeys(map(str, many))))
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(
                    f"--{name.replace('_', '-')} is {getattr(self, name)!r}. "
                    f"Choose from {', '.join(map(repr, choices))}."
                )

    def for_levels(self, advice: str) -> str:
        """That ``advice`` on ``--no-log``, if the user can follow it."""
        return "" if self.only_prices else advice


class LineError(InputError):
    """A fault at one line of the file. `naming` puts the file's name in front."""

    def __init__(self, line: int, message: str, unit: str = "line") -> None:
        super().__init__(f"{unit} {line}: {message}")
        self.line, self.message = line, message


def damaged(kind: str, error: Exception) -> InputError:
    return InputError(f"the {kind} is damaged or protected ({error}). Export or download it again.")


def shown(text: str) -> str:
    """A cell as it appears in a message: quoted, short, and with no control characters."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


@contextmanager
def naming(where: str) -> Iterator[None]:
    """Put a file's name in front of any error about it, a lack of memory too."""
    pool = pa.default_memory_pool()
    try:
        np.empty(2 << 30, np.uint8)
    except MemoryError:
        # Arrow's own allocator is faster, but reserves a gibibyte at once, which counts as used.
        pa.set_memory_pool(pa.system_memory_pool())
    try:
        yield
    except MemoryError:
        raise InputError(
            f"{where}: there is not enough memory to read it, which takes up to ten times the size "
            "of its text. Keep only the dates and columns you need, or free some memory."
        ) from None
    except InputError as error:
        raise InputError(
            f"{where}{', ' if isinstance(error, LineError) else ': '}{error}"
        ) from None
    finally:
        pa.set_memory_pool(pool)
