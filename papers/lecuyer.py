"""L'Ecuyer, Le Gland, Lezaud and Tuffin: the example of §1.5, and the theory of §1.3 and §1.4."""

import math
from collections.abc import Iterator

import numpy as np

from papers.bench import Bench, plan
from papers.findings import ALIKE, LARGEST_MISS, Finding, Findings, Picture, alike, ratio, span
from papers.level_profile import level_profile
from papers.tables import Line, Table
from rarecli.config.method_sections import FixedEffort
from rarecli.report import wording
from rarecli.report.canvas import BLUE, GREY, RED, label_log_scale, panels
from rarecli.runner.results import Results, Row
from rarecli.stats import theory

_FUNCTIONS = ("h1", "h2", "h3")
_PUBLISHED_GAIN = 3
"""Of truncation with resplit, roughly."""


def regenerate(bench: Bench) -> Findings:
    tandem = bench.run("lecuyer-tandem", {"steps": 4e7})
    truncations, variances = _truncations(tandem.rows), list(_variances(tandem))
    coins = [coin_line(row) for row in bench.run("lecuyer-coin-flips", {"replications": 150}).rows]
    tables = [
        Table(
            "truncation",
            "§1.5: three importance functions against the truncations",
            "A gain is the wnv or rtv of the same function without truncation, divided by this "
            "row's. Deterministic truncation is biased by design, so it is never trusted. The "
            "chapter prints no table, only a rough gain for truncation with resplit.",
            truncations,
        ),
        Table(
            "variance",
            "§1.4.2: the variance on the tandem queue, in theory and as measured",
            "V is the effort times the relative variance of one replication, without truncation. "
            "Both theories use the exact probability of each stage. The coin-flip one takes all "
            "entrance states of a level to be alike; the full one uses their exact spread ν.",
            variances,
        ),
        Table(
            "coin-flips",
            "§1.3: the coin-flip model, in theory and as measured",
            "A step is one toss, so wnv is the work-normalized relative variance of the theory.",
            coins,
        ),
    ]
    sentences = [*_about_the_tandem(truncations, variances), *_about_coins(coins)]
    return Findings(tables, [_coin_picture(coins)], sentences)


def _truncations(rows: list[Row]) -> list[Line]:
    each, lines = len(rows) // len(_FUNCTIONS), []
    for index, row in enumerate(rows):
        plain, truncation = rows[index // each * each], row.parameters["method.truncation"]
        labels = {
            "importance": _FUNCTIONS[index // each],
            "truncation": wording.setting(truncation),
        }
        gains = {"wnv gain": ratio(plain.wnv, row.wnv), "rtv gain": ratio(plain.rtv, row.rtv)}
        printed = {"gain": _PUBLISHED_GAIN} if truncation.get("resplit") else {}
        lines.append(Line(labels, row, printed, gains))
    return lines


def _variances(results: Results) -> Iterator[Line]:
    each = len(results.rows) // len(_FUNCTIONS)
    for name, index in zip(_FUNCTIONS, range(0, len(results.rows), each), strict=True):
        row, chosen = results.rows[index], plan(results, index)
        assert chosen.importance and isinstance(chosen.method, FixedEffort) and chosen.method.effort
        p, nu = level_profile(chosen.problem, chosen.importance.function, chosen.levels.tolist())
        error = row.relative_error
        derived = {
            "measured V": error and error**2 * row.replications * chosen.method.effort,
            "coin-flip V": theory.fixed_effort_variance(p),
            "full V": theory.fixed_effort_variance(p, nu),
            "mean ν": float(nu.mean()),
        }
        yield Line({"importance": name}, row, derived=derived)


def coin_line(row: Row) -> Line:
    stages, method = row.parameters["stages"], row.parameters["method"]
    p = np.full(stages, row.parameters["p"])
    if method["kind"] == "fixed_effort":
        variance = theory.coin_flip_effort_variance(p, method["effort"]) * method["effort"]
    else:
        variance = theory.fixed_splitting_variance(p, 1 / p[1:])
    # Either way, each stage has one toss for each unit of effort, or on average for each root.
    derived = {
        "p": p[0],
        "theory": variance * stages,
        "wnv / theory": ratio(row.wnv, variance * stages),
    }
    return Line({"method": method["kind"], "stages": stages}, row, derived=derived)


def _about_the_tandem(truncations: list[Line], variances: list[Line]) -> Iterator[Finding]:
    first, second, third = (line.row.wnv for line in variances)
    behind = [ratio(first, second), ratio(first, third)]
    yield Finding(
        f"Without truncation, the wnv of h1 is {span(behind[:1])} times that of h2 and "
        f"{span(behind[1:])} times that of h3. The chapter reports it to be much higher.",
        all((value or 0) > ALIKE for value in behind),
    )
    yield Finding(
        f"The wnv of h2 is {span([ratio(second, third)])} times that of h3. The chapter reports "
        "them close, with h3 a little ahead.",
        alike([ratio(second, third)]),
    )
    resplit = [line for line in truncations if line.published]
    for agrees in (True, False):
        shares = ((x, ratio(x.derived["wnv gain"], _PUBLISHED_GAIN)) for x in resplit)
        if lines := [line for line, share in shares if alike([share]) is agrees]:
            names = "; ".join(line.name for line in lines)
            ending = "." if agrees else f": {names}.{_largest_part(lines)}"
            yield Finding(
                f"Truncation with resplit, whose published gain is about {_PUBLISHED_GAIN}, gains "
                f"a factor of {span(x.derived['wnv gain'] for x in lines)} in wnv in {len(lines)} "
                f"of {len(resplit)} rows{ending}",
                agrees,
            )
    gains = [line.derived["rtv gain"] for line in resplit]
    yield Finding(
        f"In processor time, truncation with resplit gains a factor of {span(gains)}.",
        alike(ratio(gain, _PUBLISHED_GAIN) for gain in gains),
    )
    for line in variances:
        full, coins = (
            ratio(line.derived["measured V"], line.derived[f"{name} V"])
            for name in ("full", "coin-flip")
        )
        yield _against_theory(
            f"For {line.labels['importance']}, the measured variance is {span([full])} times that "
            f"of the full theory, and {span([coins])} times that of the coin-flip one.",
            [(line, full)],
        )


def _largest_part(lines: list[Line]) -> str:
    parts = (
        100 * ((row.diagnostics.largest_share - 1 / row.replications) / row.relative_error) ** 2
        for row in (line.row for line in lines)
        if row.diagnostics and row.relative_error
    )
    return f" One replication makes {span(parts)}% of the variance there."


def _against_theory(text: str, shares: list[tuple[Line, float | None]]) -> Finding:
    """By the relative error of the variance of a normal sample. Skew only adds to it."""
    noises = [math.sqrt(2 / (line.row.replications - 1)) for line, _ in shares]
    pairs = zip(shares, noises, strict=True)
    return Finding(
        f"{text} That is uncertain by {min(noises):.0%} or more.",
        all(abs((share or 0) - 1) < LARGEST_MISS * noise for (_, share), noise in pairs),
    )


def _about_coins(coins: list[Line]) -> Iterator[Finding]:
    shares = [(line, line.derived["wnv / theory"]) for line in coins]
    found = span((share for _, share in shares), 3)
    yield _against_theory(
        f"On real coin flips, the measured wnv is {found} times the theory's.", shares
    )
    best = min(coins, key=lambda line: line.row.wnv or math.inf)
    lowest = ratio(best.row.wnv, math.log(best.row.parameters["gamma"]) ** 2)
    least = theory.best_work_normalized_variance(1.0)
    yield _against_theory(
        f"The theory's flat minimum of wnv is {least:.3f} (ln γ)², at p = "
        f"{theory.BEST_PROBABILITY:.4f}. The lowest measured is {span([lowest], 3)} (ln γ)², at "
        f"p = {best.row.parameters['p']:.2f}.",
        [(best, ratio(lowest, least))],
    )


def _coin_picture(coins: list[Line]) -> Picture:
    square = math.log(coins[0].row.parameters["gamma"]) ** 2
    figure, (axes,) = panels(1, 5.2, 3.4)
    p = np.geomspace(0.012, 0.62, 200)
    axes.plot(p, (1 - p) / p / np.log(p) ** 2, color=GREY, label="theory, for a large effort")
    for method, colour, marker in (("fixed_effort", BLUE, "o"), ("fixed_splitting", RED, "s")):
        rows = [line.row for line in coins if line.labels["method"] == method and line.row.wnv]
        points = np.array([(row.parameters["p"], row.wnv) for row in rows])
        axes.plot(points[:, 0], points[:, 1] / square, marker, color=colour, label=method)
    axes.axvline(theory.BEST_PROBABILITY, color=GREY, ls=":", label="best p")
    axes.set(xscale="log", xlabel="probability of a stage, p", ylabel="wnv / (ln γ)²")
    label_log_scale(axes.xaxis)
    figure.legend(loc="outside upper center", ncols=2)
    return Picture("coin-flips", "The coin-flip model at γ = 1e-9. This figure is ours.", figure)
