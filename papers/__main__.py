"""The command line of `make tables`."""

import argparse
import sys
from pathlib import Path

from papers import CHECKOUT
from papers.bench import Bench
from papers.catalogue import PAPERS
from papers.making import make
from rarecli.errors import RarecliError, listing


def main(arguments: list[str] | None = None) -> int:
    names = [paper.name for paper in PAPERS]
    parser = argparse.ArgumentParser(
        prog="python -m papers",
        description="Regenerate the papers' tables and figures, skipping what is up to date.",
        epilog="A full run exits with 1, after writing everything, if a trusted row misses its "
        "exact value by 4 standard errors.",
    )
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=f"{listing(names, 'or')} [all]")
    parser.add_argument("--quick", action="store_true", help="use small budgets")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="[results/papers, or results/quick]"
    )
    parser.add_argument("--workers", type=int, metavar="N", help="[the usable cores]")
    parser.add_argument("--force", action="store_true", help="redo what is up to date")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.papers if name not in names]:
        parser.error(f"there is no paper {listing(unknown, 'or')}. There are {listing(names)}.")
    if options.workers is not None and options.workers < 1:
        parser.error("--workers must be at least 1.")
    chosen = [paper for paper in PAPERS if paper.name in (options.papers or names)]
    out = options.out or CHECKOUT / "results" / ("quick" if options.quick else "papers")
    try:
        faults = make(chosen, Bench(options.quick, options.workers), out, options.force)
    except RarecliError as error:
        faults = [str(error)]
    except KeyboardInterrupt:
        print("\nInterrupted. The papers that were finished are kept.", file=sys.stderr)
        return 130
    for fault in faults:
        print(f"error: {fault}", file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
