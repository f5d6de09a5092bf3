"""What ``sbts`` and ``sbts-hedge`` share: options, messages, progress and errors."""

import codecs
import gc
import inspect
import io
import os
import re
import secrets
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from sbts_torch import __version__
from sbts_torch.errors import DataWarning, InputError, SBTSWarning

if TYPE_CHECKING:
    import pandas as pd
    import torch

    from sbts_torch.channels import History
    from sbts_torch.reading import PriceFile

Item = TypeVar("Item")
Reading = dict[str, Any]
"""Arguments of `read_prices`."""
_recorded: dict[str, str] = {}
"""The running command's warnings, each once. Those of other libraries have no text here."""


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sbts-torch {__version__}")
        raise typer.Exit


File = Annotated[
    Path | None,
    typer.Argument(
        help="A price file: text, JSON, Excel or Parquet. By default, the S&P 500 of 1999 to 2018.",
        show_default=False,
    ),
]
Seed = Annotated[
    int | None,
    typer.Option(min=0, help="Fixes every draw. By default a new one, which is reported."),
]
Device = Annotated[str, typer.Option(help="A torch device, such as cpu or cuda.")]
Version = Annotated[
    bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
]

_READING: dict[str, tuple[Any, str]] = {
    "column": (list[str], "The price column, by heading or number. Repeat it for several."),
    "ticker": (list[str], "Keep this series only. Repeat it for several."),
    "date_column": (str, "The dates' column, by heading or number."),
    "date_order": (str, "dmy (day first), mdy (month first) or ymd."),
    "date_format": (str, "A strptime pattern for other dates, such as %y%m%d."),
    "decimal": (str, "The decimal mark: . or ,"),
    "separator": (str, "One character, or tab, space or none."),
    "encoding": (str, "The text's encoding, such as cp1250."),
    "sheet": (str, "The workbook's sheet."),
    "returns": (str, "The file holds returns: simple, log or percent."),
}


def reads_prices(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reader's options, which it receives together as ``reading``."""

    @wraps(command)
    def wrapper(**given: Any) -> None:
        reading = {name: given.pop(name) for name in _READING}
        command(**given, reading=reading)

    signature = inspect.signature(command)
    parameters = [each for each in signature.parameters.values() if each.name != "reading"]
    for name, (kind, text) in _READING.items():
        option: Any = Annotated[
            kind | None, typer.Option(help=text, rich_help_panel="Reading the file")
        ]
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        )
    setattr(wrapper, "__signature__", signature.replace(parameters=parameters))  # noqa: B010
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


def new_app() -> typer.Typer:
    return typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def say(message: str) -> None:
    """One line on standard error, with no control characters from a user's file."""
    print("".join(c if c.isprintable() else " " for c in message), file=sys.stderr, flush=True)


def load(file: Path | None, reading: Reading, **options: Any) -> "PriceFile":
    """Read a price file, and say what it holds. ``options`` are further fields of `Options`."""
    from sbts_torch.parsing import Options
    from sbts_torch.reading import read_file

    source = read_file(file, Options(**reading, **options))
    say(source.summary)
    for omission in source.omissions:
        record(omission)
    return source


def title_of(prices: "pd.DataFrame", file: Path | None) -> str:
    if file is None:
        return "the S&P 500"
    return f"{', '.join(prices.columns[:3])}{' and others' * (prices.shape[1] > 3)} ({file.name})"


def new_seed() -> int:
    return secrets.randbelow(10**9)


def reported(seed: int | None) -> int:
    seed = new_seed() if seed is None else seed
    say(f"Seed: {seed}")
    return seed


def device_named(device: str) -> "torch.device":
    """Under torchrun, plain ``cuda`` is each rank's own GPU."""
    import torch

    place = f"cuda:{os.environ.get('LOCAL_RANK', 0)}" if device == "cuda" else device
    try:
        probe = torch.ones(1, device=place)
        probe.item()
    except (RuntimeError, AssertionError, TypeError, ImportError):
        raise InputError(
            f"--device {device} is not available here. Pass cpu, or a GPU that torch can use."
        ) from None
    return probe.device


def history_on(prices: "pd.DataFrame", device: str) -> "History":
    from sbts_torch.channels import history_of

    history = history_of("The file", prices)
    place = device_named(device)
    # Apple's GPU has no double precision.
    values = history.values.float() if place.type == "mps" else history.values
    return replace(history, values=values.to(place))


def progress(items: Sequence[Item], what: str) -> Iterable[Item]:
    """``items``, with a progress bar if standard error is a terminal."""
    from rich.console import Console
    from rich.progress import track

    return (
        track(items, what, console=Console(stderr=True), transient=True)
        if sys.stderr.isatty()
        else items
    )


def announced(items: Sequence[str], what: str) -> Iterator[str]:
    """`progress` through slow stages, each also named in a line that a log keeps."""
    for count, item in enumerate(progress(items, what), start=1):
        say(f"[{count}/{len(items)}] {what}: {item}")
        yield item


def _plain_characters(error: UnicodeError) -> tuple[str, int]:
    """What a console cannot show becomes a plain dash, or else its escape."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(dict.fromkeys(map(ord, "–—−"), "-"))
    return text.encode("ascii", "backslashreplace").decode(), error.end


def record(sentence: str) -> None:
    """Keep a sentence on what was changed or left out, for the report."""
    _recorded[sentence] = sentence


def recorded() -> list[str]:
    """All that the running command has warned of or recorded so far."""
    return list(filter(None, _recorded.values()))


def _show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    text = str(message)
    # Each block of paths would repeat the sampler's warning with its own figures.
    key = text if issubclass(category, DataWarning) else re.sub(r"[-+]?\d[\d.e+-]*", "", text)
    if key not in _recorded:
        say(f"Warning: {text}")
        _recorded[key] = text if issubclass(category, SBTSWarning) else ""


def run(app: typer.Typer, name: str) -> None:
    """Run a command, with one line and no traceback for whatever the user can mend."""
    _recorded.clear()
    # Importing torch makes millions of objects, which the collector would walk again and again.
    gc.set_threshold(200_000)
    warnings.showwarning = _show
    codecs.register_error("plain", _plain_characters)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="plain")
    warnings.simplefilter("always", SBTSWarning)
    # Leave through the cleanup of half-written files, as Ctrl-C does.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(prog_name=name)
    except InputError as error:
        say(f"Error: {error}")
        sys.exit(1)
    except OSError as error:
        place = f" ({error.filename})" if error.filename else ""
        say(
            f"Error: {error.strerror or error}{place}. "
            "Check the name, the permissions and the free space."
        )
        sys.exit(1)
    except MemoryError:
        say("Error: out of memory. Use a shorter file, or fewer steps.")
        sys.exit(1)
