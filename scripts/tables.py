"""Markdown tables, which read well on a terminal too, and their places in the manual."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from sbts_torch.storage import replacing

RESULTS = Path(__file__).parents[1] / "docs" / "results.md"


def markdown(head: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    cells = [
        [f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in line] for line in lines
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def rewrite(name: str, tables: Sequence[str], page: Path = RESULTS) -> None:
    """Put the ``tables`` between the ``page``'s marks for ``name``, all of them or none.

    The first lies between ``<!-- NAME 1 -->`` and the next ``<!-- end -->``, and so on.
    """
    text = page.read_text("utf-8")
    places = re.compile(rf"(<!-- {re.escape(name)} (\d+) -->\n).*?(<!-- end -->)", re.DOTALL)
    numbers = sorted(int(place[2]) for place in places.finditer(text))
    if numbers != list(range(1, len(tables) + 1)):
        raise SystemExit(
            f"{name} gave {len(tables)} tables, and {page} has marks for {len(numbers)}. "
            f"Put each between <!-- {name} NUMBER --> and <!-- end -->."
        )
    text = places.sub(lambda x: f"{x[1]}\n{tables[int(x[2]) - 1].strip()}\n\n{x[3]}", text)
    with replacing(page) as scratch:
        scratch.write_text(text, "utf-8")
