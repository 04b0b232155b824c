"""Show what the pilot chose."""

import sys
from dataclasses import asdict
from pathlib import Path

from rarecli.cli.terminal import console, show_facts, show_levels, show_table
from rarecli.report import wording
from rarecli.report.wording import number
from rarecli.runner.piloting import Pilot, PilotRow
from rarecli.runner.results import FORMAT
from rarecli.storage.tables import json_text


def show_pilot(pilot: Pilot, as_json: bool, file: Path) -> None:
    """Print each row's tuning, as tables or as JSON. `file` is the path of the tuned config."""
    if as_json:
        rows = [asdict(row) for row in pilot.rows]
        document = {"format": FORMAT, "name": pilot.name, "config": str(file), "rows": rows}
        sys.stdout.buffer.write(json_text(document).encode())
        return
    names = wording.row_names([row.parameters for row in pilot.rows])
    for name, row in zip(names, pilot.rows, strict=True):
        console().print(name if len(names) > 1 else row.question, style="bold", end="\n\n")
        _show_row(row)
    console().print(f"Wrote {file}. Next: rarecli run {file}", soft_wrap=True)


def _show_row(row: PilotRow) -> None:
    out = console()
    if row.candidates:
        show_table(
            {
                "candidate": [standing.name for standing in row.candidates],
                "estimate": [wording.probability(c.log10_estimate, 2) for c in row.candidates],
                "variance × cost": [number(standing.score, 2) for standing in row.candidates],
                " ": ["chosen" if standing.chosen else "" for standing in row.candidates],
            },
            text_columns=1,
        )
        out.print()
    if row.levels:
        levels = [*(number(level, 6) for level in row.levels), "target"]
        show_levels(
            {
                "level": levels,
                "conditional": [number(p) for p in row.probabilities] or [""] * len(levels),
            }
        )
        out.print()
    facts = {
        "importance": row.importance or "none needed",
        "method": wording.method_options(row.method),
    }
    if row.exact is not None:
        facts["exact"] = f"{number(row.exact, 7)}, solved on the way"
    facts["pilot"] = wording.steps_and_seconds(row.pilot_steps, row.pilot_seconds)
    facts["run"] = "unknown: too few hits"
    if row.run_seconds:
        facts["run"] = f"about {number(row.run_seconds, 2)} s on one core"
    show_facts(facts)
    out.print()
