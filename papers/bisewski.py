"""Bisewski, Crommelin and Mandjes: Tables 1 to 4, with `auto` beside Tables 2 and 3."""

from collections.abc import Iterator, Sequence

from papers import bisewski_figures as figures
from papers.bench import Bench, plan
from papers.findings import Finding, Findings, alike, published_against_exact, ratio, span
from papers.published import published
from papers.tables import Line, Table
from rarecli.errors import listing
from rarecli.runner.results import Results, Row

TOLERANCE = 0.1
_PUBLISHED_RATES = {"table1": 0.0225, "table4": 0.0124}
_AUTO = "The `auto` rows are ours alone, and name the method and the importance that it chose."


def regenerate(bench: Bench) -> Findings:
    plain = bench.run("bisewski-ou1", {"steps": 5e7})
    wide = bench.run("bisewski-ou10", {"steps": 4e7})
    wide_auto = bench.run("bisewski-ou10-auto", {"steps": 1e7})
    spiral = bench.run("bisewski-spiral", {"steps": 1e8})
    spiral_auto = bench.run("bisewski-spiral-auto", {"steps": 2e7})
    climate = bench.run("bisewski-climate", {"steps": 1e7})
    tables = [
        Table(
            "table1",
            "Table 1: the Ornstein–Uhlenbeck process in one dimension",
            "Eff is how many times more steps plain Monte Carlo would need. α is the share of "
            "steps that enter the recurrence set, and T the time in the target in one cycle.",
            _lines("table1", "gamma", plain),
        ),
        Table(
            "table2",
            "Table 2: ten dimensions, on a stand-in matrix",
            "**The paper's matrix was random and is not published.** Ours is another with real "
            f"eigenvalues, so the two columns of Eff can be compared only loosely. {_AUTO}",
            _lines("table2", "gamma", wide, wide_auto),
        ),
        Table(
            "table3",
            "Table 3: two dimensions, rotating at speed θ",
            _AUTO,
            _lines("table3", "theta", spiral, spiral_auto),
        ),
        Table(
            "table4",
            "Table 4: the climate model, as we read it",
            "**The model is not the one printed:** it has L21 = +1, and a damping of 1 for y1 and "
            "y2. That is our inference, not the authors' word. There is no exact value, and our "
            "Eff takes the cycles of plain Monte Carlo to be independent.",
            _lines("table4", "u", climate),
        ),
    ]
    rotating, weather = plan(spiral, len(spiral.rows) - 1), plan(climate, _index(climate, 17.5))
    pictures = [
        figures.wide_paths(plan(wide, _index(wide, 7.541207))),
        figures.spiral_paths(rotating),
        figures.origins(rotating),
        figures.climate_density(weather, 200 if bench.quick else 3000),
        figures.climate_path(weather),
    ]
    return Findings(tables, pictures, list(_sentences(tables)))


def _index(results: Results, threshold: float) -> int:
    return [row.parameters["u"] for row in results.rows].index(threshold)


def _lines(table: str, key: str, splitting: Results, auto: Results | None = None) -> list[Line]:
    lines = []
    for index, row in enumerate(splitting.rows):
        value = float(f"{row.reference:.0e}") if key == "gamma" else row.parameters[key]
        labels, printed = {key: value}, published(f"bisewski-{table}", **{key: value})
        derived = _derived(row)
        if row.reference is None:
            derived["share of published"] = (row.estimate or 0) / printed["estimate"]
        lines.append(Line(labels | ({"method": "RMS"} if auto else {}), row, printed, derived))
        if auto:
            ours = auto.rows[index]
            method = f"auto: {ours.method}, {ours.importance}"
            lines.append(Line(labels | {"method": method}, ours, derived=_derived(ours)))
    return lines


def _derived(row: Row) -> dict[str, float | None]:
    cycles = row.cycles
    return {
        "Eff": row.gain,
        "T error": cycles.time_in_target_error if cycles else None,
        "α": cycles.rate if cycles else None,
    }


def _sentences(tables: Sequence[Table]) -> Iterator[Finding]:
    yield from published_against_exact([*tables[0].lines, *tables[2].lines])
    for number, table in enumerate(tables, 1):
        theirs = [line for line in table.lines if line.published]
        ours = [line for line in table.lines if not line.published]
        first, last = theirs[0], theirs[-1]
        shares = [ratio(line.row.gain, line.published["Eff"]) for line in theirs]
        yield Finding(
            f"In Table {number}, Eff goes from {span([first.row.gain])} to {span([last.row.gain])} "
            f"(published: {first.published['Eff']:g} to {last.published['Eff']:g}). It is "
            f"{span(shares)} times the published one, row by row.",
            alike(shares),
        )
        if ours:
            pairs = zip(ours, theirs, strict=True)
            gains = span(ratio(auto.row.gain, rms.row.gain) for auto, rms in pairs)
            yield Finding(f"In Table {number}, `auto` is {gains} times as efficient as our RMS.")
        if rate := _PUBLISHED_RATES.get(table.name):
            rates = [line.derived["α"] for line in theirs]
            close = all(abs((each or 0) / rate - 1) <= TOLERANCE for each in rates)
            yield Finding(f"In Table {number}, α is {span(rates, 3)} (published: {rate}).", close)
    yield _growth(tables[0].lines, [line for line in tables[2].lines if line.published])
    rows = [line.row for table in tables for line in table.lines if line.published]
    checks = [row.cycles.independence for row in rows if row.cycles]
    yield Finding(
        "The check (5.7), as the estimate's squared error over the sum of its two factors', gives "
        f"{span(checks)}. Independent factors give 1.",
        alike(checks),
    )
    yield climate_verdict(tables[3].lines)


def _growth(plain: Sequence[Line], spiral: Sequence[Line]) -> Finding:
    """The paper sizes all of its runs by one rule, so its squared errors should grow as wnv."""
    still = next(line for line in plain if line.labels["gamma"] == 1e-6)
    ours = [ratio(line.row.wnv, still.row.wnv) for line in spiral]
    theirs = [(line.published["error"] / still.published["error"]) ** 2 for line in spiral]
    return Finding(
        "Table 1 at γ = 1e-6 is Table 3 at θ = 0. From there, rotation multiplies our wnv by "
        f"{listing(span([value]) for value in ours)}, and the published squared error by "
        f"{listing(span([value]) for value in theirs)}.",
        alike(map(ratio, ours, theirs)),
    )


def climate_verdict(lines: Sequence[Line]) -> Finding:
    gaps = {line.name: (line.row.estimate or 0) / line.published["estimate"] - 1 for line in lines}
    listed = ", ".join(f"{gap:+.1%} at {name}" for name, gap in gaps.items())
    errors = span(line.row.relative_error and 100 * line.row.relative_error for line in lines)
    beyond = sum(abs(gap) > TOLERANCE for gap in gaps.values())
    verdict = (
        f"**The climate table is not within {TOLERANCE:.0%} of the published one in "
        f"{beyond} of {len(lines)} rows.**"
        if beyond
        else f"The climate table is within {TOLERANCE:.0%} of the published one."
    )
    return Finding(f"{verdict} It differs by {listed}; our own errors are {errors}%.", not beyond)
