"""``python -m hedging``."""

from hedging.cli import main

main()
