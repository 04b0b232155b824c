"""Regenerate the tables and figures of five papers with rarecli: `python -m papers --help`."""

from pathlib import Path

PACKAGE = Path(__file__).parent
CHECKOUT = PACKAGE.parent
CONFIGS = CHECKOUT / "configs" / "papers"
