"""The time to a trusted answer at 5 %, on problems from the field, against the last release.

Each problem has only a model, an event and a reference, and no exact solve may help. Those of
`configs/problems/` all get an answer. Those of `benchmarks/problems/` are harder, and some do not.
"""

import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import yaml

from benchmarks.measuring import CONFIGS, Table
from benchmarks.release import CHECKOUT, LAST_RELEASE, release

ERROR, SECONDS = 0.05, 30
_SEEDS = range(1, 1 + int(os.environ.get("SEEDS", "1")))


@dataclass(frozen=True)
class Attempt:
    """One whole command on one problem."""

    seconds: float
    """The time to `ERROR`. If the budget ended the run first, it is extrapolated."""
    right: bool
    """Whether the row is trusted, and within 4 standard errors of the reference."""
    wrong: bool
    """Whether it is trusted, and farther off."""
    plan: str
    estimate: float | None = None

    def __str__(self) -> str:
        return f"{self.seconds:.1f}" if self.right else "WRONG" if self.wrong else "untrusted"


def is_selected(variable: str, name: str) -> bool:
    """Return whether the name contains a word that the environment variable lists, if it is set."""
    return any(word in name for word in os.environ.get(variable, "").split(","))


def problems() -> list[Path]:
    """Return the problems' configs. `PROBLEMS=a,b` keeps those whose names contain a or b."""
    files = [*(CONFIGS / "problems").glob("*.yaml"), *CHECKOUT.glob("benchmarks/problems/*.yaml")]
    return sorted((f for f in files if is_selected("PROBLEMS", f.stem)), key=lambda f: f.stem)


def attempt(file: Path, seed: int, program: Sequence[str], **environment: str) -> Attempt:
    """Run a problem on one core. `program` is what follows `python` to start the command line."""
    config = yaml.safe_load(file.read_text(encoding="utf-8"))
    if config["model"]["kind"] == "sde" and environment.get("PYTHONPATH") != str(CHECKOUT):
        config["model"].pop("scheme", None)  # The release has no such key.
    config |= {"seed": seed, "budget": {"relative_error": ERROR, "seconds": SECONDS, "states": 0}}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
        words = [sys.executable, *program, "run", "case.yaml", "--json", "--workers=1"]
        variables = os.environ | {"RARECLI_CACHE": f"{folder}/cache"} | environment
        begun = time.perf_counter()
        try:
            done = subprocess.run(
                words, cwd=folder, env=variables, capture_output=True, timeout=2 * SECONDS
            )
        except subprocess.TimeoutExpired:
            return Attempt(math.inf, False, False, "no answer")
        seconds = time.perf_counter() - begun
    if done.returncode:
        raise RuntimeError(f"{file.name}: {done.stderr.decode(errors='replace')}")
    (row,) = json.loads(done.stdout)["rows"]
    plan = ", ".join(filter(None, (row["importance"], row["method"], row["sampling"])))
    if not row["trusted"]:
        return Attempt(math.inf, False, False, plan, row["estimate"])
    seconds += row["cpu_seconds"] * max((row["relative_error"] / ERROR) ** 2 - 1, 0)
    return Attempt(seconds, abs(row["z"]) < 4, abs(row["z"]) >= 4, plan, row["estimate"])


def time_ratio(pairs: Iterable[tuple[Attempt, Attempt]]) -> str:
    """Return the geometric mean of the first time over the second, where both are right."""
    logs = [math.log(a.seconds / b.seconds) for a, b in pairs if a.right and b.right]
    if len(logs) < 2:
        return f"{math.exp(logs[0]):.2f}" if logs else "–"
    error = statistics.stdev(logs) / math.sqrt(len(logs))
    return f"{math.exp(statistics.fmean(logs)):.2f} ± {error:.0%}"


def verdict_counts(attempts: Sequence[Attempt]) -> str:
    """Return how many of the attempts are right and trusted, and how many wrong and trusted."""
    return f"{sum(a.right for a in attempts)} right, {sum(a.wrong for a in attempts)} wrong"


def against_the_last_release() -> Table:
    """Both take each problem in turn, with an empty kernel cache. `SEEDS=3` runs three seeds."""
    yield ["Problem", "Plan", "Seconds", f"{LAST_RELEASE}'s plan", f"{LAST_RELEASE}'s seconds"]
    cases, pairs = [(file, seed) for file in problems() for seed in _SEEDS], []
    with release(LAST_RELEASE) as old, ThreadPoolExecutor(os.cpu_count()) as pool:
        for source in (CHECKOUT, old):
            subprocess.run([sys.executable, "-m", "compileall", "-q", source / "rarecli"])
        futures = [
            [
                pool.submit(attempt, *case, ["-m", "rarecli"], PYTHONPATH=str(source))
                for source in (CHECKOUT, old)
            ]
            for case in cases
        ]
        for (file, _), (now, then) in zip(cases, futures, strict=True):
            pairs.append((new := now.result(), before := then.result()))
            yield [file.stem, new.plan, str(new), before.plan, str(before)]
    counts = [verdict_counts(attempts) for attempts in zip(*pairs, strict=True)]
    yield [f"**All {len(pairs)}**", counts[0], f"{time_ratio(pairs)} times", counts[1], "1"]
