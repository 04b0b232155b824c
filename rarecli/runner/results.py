"""What a run returns. docs/reference/results.md describes each field."""

from __future__ import annotations

import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rarecli.stats.audit import Audit
from rarecli.stats.claims import Property
from rarecli.stats.crossing import Found
from rarecli.stats.diagnostics import Notice
from rarecli.stats.earlier_runs import EarlierRun
from rarecli.stats.evidence import CycleEvidence, Evidence, LevelEvidence, Mean
from rarecli.stats.step_effect import StepEffect

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

FORMAT = 1
"""The version of the format of `results.json`."""


@dataclass(frozen=True)
class Milestone:
    """The estimate as it stood after some of the replications: one point of `Row.history`."""

    replications: int
    steps: int
    log10_estimate: float | None
    relative_error: float | None


@dataclass(frozen=True)
class Row:
    """The answer for one setting of the parameters, with its error, its cost and its evidence."""

    parameters: dict[str, Any]
    """The row's parameters and swept keys."""
    estimate: float | None
    """Of the `quantity`. It is 0 where nothing hit and below 1e-308, and null above 1.8e308."""
    log10_estimate: float | None = None
    """The logarithm of its size, which holds beyond those limits too. Null where nothing hit."""
    relative_error: float | None = None
    """The standard error divided by the estimate; at least 1e-6. Null where it is unknown."""
    ci_low: float | None = 0.0
    """The lower end of the 95 % interval, which allows for skew. Null above 1.8e308."""
    ci_high: float | None = 1.0
    """Its upper end; 1 where nothing is known. Null if it is unbounded, or above 1.8e308."""
    replications: int = 0
    """The independent replications behind the estimate."""
    steps: int = 0
    """Their steps. A step is one transition, or one `dt`."""
    cpu_seconds: float = 0.0
    """Their processor time."""
    pilot_steps: int = 0
    """The steps of tuning."""
    pilot_seconds: float = 0.0
    """The time of tuning, exact solves and compilation."""
    wnv: float | None = None
    """The work-normalized variance, `relative_error`² × `steps`."""
    rtv: float | None = None
    """The relative time variance, `relative_error`² × `cpu_seconds`."""
    gain: float | None = None
    """How many times more steps plain Monte Carlo would need for the same error."""
    reference: float | None = None
    """The known answer, if the config gives one."""
    z: float | None = None
    """The estimate less the reference, in standard errors."""
    importance: str | None = None
    """The kind of importance that was used; null for a method that needs none."""
    method: str | None = None
    """The method that was used."""
    trusted: bool = False
    """Whether the run's own evidence supports its interval, and the audit finds nothing amiss."""
    warnings: list[Notice] = field(default_factory=list)
    """Each has a `code`, and a `message` with the evidence and a remedy."""
    seed: int | None = None
    """The row's seed."""
    stopped_by: str | None = None
    """The budget key that ended the row, or `gave_up`, `replication_cut`, `interrupted` or
    `certain` (the start is inside the target)."""
    exact: float | None = None
    """The exact answer, if the pilot solved the model on its way."""
    question: str = ""
    """The model and the event, in words."""
    observed: dict[str, Mean] = field(default_factory=dict)
    """For each `observe`, its `mean` at the hit and the `standard_error`."""
    branches: dict[str, Mean] = field(default_factory=dict)
    """For a target with several branches, the share of the estimate that meets each."""
    diagnostics: Evidence | None = None
    """The evidence behind `trusted`."""
    audit: Audit | None = None
    """What an independent search or solve found. Its work is in neither `steps` nor `wnv`."""
    cycles: CycleEvidence | None = None
    """In steady state, the two factors of the estimate and the checks on them."""
    levels: list[LevelEvidence] = field(default_factory=list)
    """The lines of `levels.csv`."""
    history: list[Milestone] = field(default_factory=list)
    """How the estimate converged."""
    formula: str | None = None
    """The importance function, if it is an `expression`, a `margin` or a `decay_rate`."""
    quantity: str = "probability"
    """What was asked for: `probability`, `mean value` or `mean time`."""
    unit: str | None = None
    """That of a mean, in words."""
    probability: float | None = None
    """For a mean value, the estimate of the probability of its event."""
    found: Found | None = None
    """What a `find` found. The rest of the row is the run at that value."""
    property: Property | None = None
    """For a model file's property, its `text` and `value`; whether the estimate is of its
    `complement`; and whether a `threshold` `holds`, or null where that is undecided."""
    sampling: str | None = None
    """The kind of `sampling`, if the steps were taken from another law than the model's."""
    earlier_runs: list[EarlierRun] = field(default_factory=list)
    """The runs that were given up for a new pilot, and what each had found."""
    step_effect: StepEffect | None = None
    """For an `sde`, how far the Euler step moves the answer from that of the equation."""

    def is_negative(self) -> bool:
        """Return whether the estimate is below 0.

        An estimate that overflowed is not: only a mean time, which is positive, can overflow.
        """
        return self.estimate is not None and self.estimate < 0

    def __repr__(self) -> str:
        from rarecli.report import views

        return views.row_text(self)


@dataclass(frozen=True)
class Results:
    """The rows of an experiment, with their provenance and a config that replays them."""

    name: str
    provenance: dict[str, Any]
    rows: list[Row]
    description: str | None = None
    partial: bool = False
    """Whether the run was ended before all of its rows were done."""
    resolved: dict[str, Any] = field(default_factory=dict, repr=False)
    """A config that replays the run. A fitted importance is in it as arrays."""
    file: Path | None = field(default=None, repr=False, compare=False)
    """The file that the results were read from, if any. `resolved` is then empty."""

    @property
    def trusted(self) -> bool:
        """Whether the run is complete and every row is trusted."""
        return not self.partial and all(row.trusted for row in self.rows)

    def document(self) -> dict[str, Any]:
        """Return the content of `results.json`."""
        head = {"name": self.name, "description": self.description, "partial": self.partial}
        rows = [asdict(row) for row in self.rows]
        return {"format": FORMAT, **head, "provenance": self.provenance, "rows": rows}

    def to_frame(self) -> DataFrame:
        """The table of `results.csv`, with a column for each parameter. It needs pandas."""
        from rarecli.report import views

        return views.frame(self)

    def plot(self, kind: str | None = None, *, row: int | None = None) -> Figure:
        """A matplotlib figure: the `sweep`, or a row's `find`, `convergence`, `levels`, `success`,
        `paths` or `routes`. By default, the first with something to show. `row` counts from 0."""
        from rarecli.report import views

        return views.figure(self, kind, row)

    def report(self, path: str | os.PathLike[str] = "report.html") -> Path:
        """Write the page of `rarecli report`, or its table alone to a `.md` or `.tex` file."""
        from rarecli.report import views

        return views.write_report(self, Path(path))

    def __repr__(self) -> str:
        from rarecli.report import views

        return views.results_text(self)

    def _repr_html_(self) -> str:
        from rarecli.report import views

        return views.results_html(self)
