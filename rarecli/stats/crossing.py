"""Where a noisy, monotone estimate crosses a figure, and which run would say more about that.

The log of a rare probability is nearly a power of most parameters, so curves through the runs lead
to the crossing, inside the bracket that the clear runs give. The search sets out from the low end,
and visits the high one only if it is led there. It ends on a precise run that cannot be told from
the figure. Otherwise it ends only on a jump: two clear runs with no whole number or no float
between them, or with a plateau on each side that is far longer than the gap between them.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import combinations, takewhile

from rarecli.stats.interpolation import Point, PowerCurves, logarithmic_root, rounded
from rarecli.stats.search_axis import SearchAxis

_CLEAR = 3.0
"""The standard errors from the figure beyond which a run is clearly on one side of it."""
_CLOSE = 2.0
"""The standard errors within which a run is at the figure."""
_QUANTILE = 2.0
"""The half-width of a 95 % interval, in standard errors."""
_APART = 5.0
"""The standard errors by which two runs must differ to give a slope."""
_BENT = 1.15
"""An error that is too small by this factor leaves a 95 % interval with 92 %."""
_PLATEAU = 1000.0
"""A plateau is this many brackets long, and over it the estimate changes by no more than its noise,
or its distance from the figure divided by this. Each factor of 2 costs a jump one more run."""


@dataclass(frozen=True)
class Probe:
    """One run of a search."""

    value: float
    log10_estimate: float | None
    """Null for an estimate of 0 or less, or an endless time."""
    relative_error: float | None
    above: bool
    """Whether the estimate is over the figure."""
    precise: bool
    """Whether it was run to the full precision of the budget, and not coarsely."""
    trusted: bool


@dataclass(frozen=True)
class Found:
    """The value of a parameter at which the answer crosses `figure`, with its 95 % interval."""

    parameter: str
    value: float | None
    """Null if no crossing was found."""
    ci_low: float | None
    ci_high: float | None
    figure: float
    runs: list[Probe]
    steps: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class NextRun:
    """The run that a search asks for next: the parameter's value, and how precise it must be."""

    value: float
    precise: bool = False
    rough: bool = False
    """Whether it may land far from the figure, where its order of magnitude is enough."""


@dataclass(frozen=True)
class Crossing:
    """The end of a search: the run at the answer, its interval, and the runs that it rests on."""

    run: Probe
    low: float
    high: float
    rests_on: tuple[Probe, ...]
    jump: tuple[Probe, Probe] | None = None
    """The runs on each side, if the estimate passes the figure without taking its value."""


@dataclass(frozen=True)
class _Line:
    """The secant through two runs: of log(estimate / figure) against the place on the axis."""

    anchor: Probe
    partner: Probe
    slope: float
    root: float
    error: float
    """The standard error of the root, with the slope as flat as its own error allows."""


@dataclass
class CrossingSearch:
    """A search between `ends` for the value at which the estimate crosses `figure`. The caller
    appends each run to `probes`. `coarse_error` is the relative error of a run that is not
    precise."""

    ends: tuple[float, float]
    figure: float
    coarse_error: float
    whole: bool = False
    """Whether only whole numbers are tried. The ends must then be whole."""
    probes: list[Probe] = field(default_factory=list)

    @property
    def latest(self) -> list[Probe]:
        """The last run at each value, in the order of the values."""
        return sorted({p.value: p for p in self.probes}.values(), key=lambda p: p.value)

    @property
    def nearest(self) -> Probe:
        """The run that is nearest to the figure, allowing for its error."""
        return min(self.latest, key=lambda p: abs(self._gap(p)) + _CLOSE * self._error(p))

    def advice(self) -> NextRun | Crossing | None:
        """Return the next run to make, the crossing, or None if both ends are on one side."""
        if not self.probes:
            return NextRun(self.ends[0], rough=True)
        advice = self._advice()
        for probe in advice.rests_on if isinstance(advice, Crossing) else ():
            if not (probe.trusted or probe.precise):  # It may only have been too short.
                return NextRun(probe.value, True)
        return advice

    def _advice(self) -> NextRun | Crossing | None:
        line, (low, high), last = self._line(self.nearest), self.bracket(), self.probes[-1]
        margin = _CLEAR if self.whole else _CLOSE
        for probe in reversed(self.probes):
            level = probe.precise and abs(self._gap(probe)) <= margin * self._error(probe)
            if level and probe in self.latest and (through := self._line(probe)):
                return self._finish_near(through)
        if low and high and (ending := self._at_jump(low, high)):
            return ending
        reached = self.latest[-1].value
        if high is None and reached == self.ends[1] and not self._runs_at_figure():
            return None
        left, right = self._place(low.value if low else self.ends[0]), self._furthest(high)
        line = line and replace(line, root=self._predicted_root(line, bracketed=high is not None))
        if line and left <= line.root <= right and not (high and self._stalled(last)):
            step = self._towards(line, low, high)
            if not any(p.precise and p.value == step.value for p in self.probes):
                return step
        if high is None and reached < self.ends[1]:
            if self._falls_away():
                return None
            return NextRun(self._rounded(self._value(right)), rough=True)
        if at_figure := [p for p in self._runs_at_figure() if not p.precise]:
            return NextRun(at_figure[0].value, True)
        rough = not all(end and self._near(end) for end in (low, high))
        value = self._rounded(self._value(self._divided(left, right)))
        return NextRun(self._inside(value, low, high), rough=rough)

    def _divided(self, left: float, right: float) -> float:
        """Return the middle of the bracket. While runs keep landing on one side of the figure, the
        point moves ever nearer to the other end, so that n runs span about n²/2 halvings."""
        last = self.probes[-1]
        alike = list(takewhile(lambda p: p.above == last.above, reversed(self.probes)))
        share = 0.5 if self.whole else 0.5 ** max(len(alike) - 3, 1)
        start, end = (left, right) if self._place(last.value) >= right else (right, left)
        place = start + share * (end - start)
        return place if left < place < right else (left + right) / 2

    def _at_jump(self, low: Probe, high: Probe) -> NextRun | Crossing | None:
        """Return the ending at this bracket, or a run that it needs, or None to narrow it."""
        width = high.value - low.value
        if self.whole and width > 1:
            return None
        if not self.whole and math.nextafter(low.value, math.inf) < high.value:
            reaches = {low: -_PLATEAU * width, high: _PLATEAU * width}
            short = [end for end, reach in reaches.items() if not self._is_plateau(end, reach)]
            if short:
                untested = len(short) == 1 and short[0].value not in self.ends
                return self._test_of_plateau(short[0], reaches[short[0]]) if untested else None
        run = high if low.above else low
        if not run.precise:
            return NextRun(run.value, True)
        if self.whole:
            return Crossing(run, run.value, run.value, (low, high))
        return Crossing(run, low.value, high.value, (low, high), jump=(low, high))

    def _beyond(self, end: Probe, reach: float) -> list[Probe]:
        """Return the runs past this one in the direction of `reach`, the nearest first."""
        runs = self.latest if reach > 0 else self.latest[::-1]
        return runs[runs.index(end) + 1 :]

    def _is_plateau(self, end: Probe, reach: float) -> bool:
        """Return whether the runs are level from this one, for at least `reach`."""

        def level(probe: Probe) -> bool:
            if end.log10_estimate is None or probe.log10_estimate is None:
                # A run without hits shows a value of 0 only if it is trusted.
                return self._gap(probe) == self._gap(end) and probe.trusted and end.trusted
            slight = _PLATEAU * abs(self._gap(probe) - self._gap(end)) <= abs(self._gap(end))
            return slight or not self._differ(probe, end)

        last = [end, *takewhile(level, self._beyond(end, reach))][-1]
        return abs(last.value - end.value) >= abs(reach)

    def _test_of_plateau(self, end: Probe, reach: float) -> NextRun | None:
        """Return a run just past `reach`, unless the runs there already rule a plateau out. An end
        that lies right at the jump gets no neighbours from narrowing the bracket."""
        near = [p for p in self._beyond(end, reach) if abs(p.value - end.value) <= 3 * abs(reach)]
        if near or not (end.trusted or end.log10_estimate is not None):
            return None
        low, high = self.ends
        return NextRun(self._rounded(min(max(end.value + 2 * reach, low), high)))

    def reversal(self) -> tuple[Probe, Probe, Probe, Probe] | None:
        """Return two runs between which the estimate clearly rises, and two where it falls."""
        sound = [p for p in self.latest if p.trusted and p.log10_estimate is not None]
        pairs = [pair for pair in combinations(sound, 2) if self._differ(*pair)]
        rises = [(a, b) for a, b in pairs if self._gap(a) < self._gap(b)]
        falls = [pair for pair in pairs if pair not in rises]
        return (*rises[0], *falls[0]) if rises and falls else None

    def _gap(self, probe: Probe) -> float:
        """Return log(estimate / figure), which is infinite for a run that has no logarithm."""
        if probe.log10_estimate is None:
            return math.inf if probe.above else -math.inf
        return probe.log10_estimate * math.log(10) - math.log(self.figure)

    @staticmethod
    def _error(probe: Probe) -> float:
        return min(probe.relative_error or 1.0, 1.0)

    def _is_clear(self, probe: Probe) -> bool:
        return abs(self._gap(probe)) > _CLEAR * self._error(probe)

    def _runs_at_figure(self) -> list[Probe]:
        return [probe for probe in self.latest if not self._is_clear(probe)]

    def _differ(self, a: Probe, b: Probe) -> bool:
        noise = math.hypot(self._error(a), self._error(b))
        return _APART * noise < abs(self._gap(a) - self._gap(b)) < math.inf

    def _stalled(self, last: Probe) -> bool:
        """Return whether to bisect, as secants make no headway on a plateau or a sharp bend."""
        others = [p for p in self.latest if p.value != last.value and p.above == last.above]
        flat = self._is_clear(last) and any(not self._differ(p, last) for p in others)
        return flat or (len(self.probes) % 3 == 0 and not self._near(last))

    def _falls_away(self) -> bool:
        """Return whether the estimate starts under the figure and clearly falls. A run at the high
        end would then be costly, and only confirm that."""
        first, last = self.latest[0], self.latest[-1]
        sound = first.trusted and last.trusted and self._is_clear(first)
        return sound and self._differ(first, last) and self._gap(last) < self._gap(first) < 0

    def _near(self, probe: Probe) -> bool:
        """Return whether the run is near enough to the figure for a straight line to do."""
        reach = max(0.15 * abs(math.log(self.figure)), 15 * self.coarse_error)
        return abs(self._gap(probe)) <= reach

    def _place(self, value: float) -> float:
        return SearchAxis(*self.ends, self.whole).place(value)

    def _value(self, place: float) -> float:
        return SearchAxis(*self.ends, self.whole).value(place)

    def _rounded(self, value: float) -> float:
        if self.whole:
            return value
        return rounded(value, [*self.ends, *(probe.value for probe in self.probes)])

    def bracket(self) -> tuple[Probe | None, Probe | None]:
        """Return the last clear run on the side of the first, and the next on the other side."""
        low = None
        for probe in filter(self._is_clear, self.latest):
            if low and probe.above != low.above:
                return low, probe
            low = probe
        if low and not self._is_clear(self.latest[0]):
            return None, next(filter(self._is_clear, self.latest))
        return low, None

    def _furthest(self, high: Probe | None) -> float:
        """Return the highest place on the axis at which the next run may be."""
        if high:
            return self._place(high.value)
        return SearchAxis(*self.ends, self.whole).furthest_after(self.latest[-1].value)

    def _line(self, anchor: Probe) -> _Line | None:
        """Return the secant to the nearest run that clearly differs, preferring trusted ones."""
        others = [p for p in self.latest if self._differ(p, anchor)]
        if not others:
            return None
        partner = min(others, key=lambda p: (not p.trusted, abs(self._gap(p) - self._gap(anchor))))
        rise = self._gap(partner) - self._gap(anchor)
        slope = rise / (self._place(partner.value) - self._place(anchor.value))
        slope_error = math.hypot(self._error(anchor), self._error(partner)) / abs(rise)
        root = self._place(anchor.value) - self._gap(anchor) / slope
        return _Line(
            anchor, partner, slope, root, self._error(anchor) / abs(slope) / (1 - slope_error)
        )

    def _third(self, line: _Line) -> Probe | None:
        """Return the best run to show how the curve through the line's two runs bends."""
        pair = line.anchor, line.partner
        thirds = [p for p in self.latest if all(self._differ(p, other) for other in pair)]
        return min(thirds, key=lambda p: (not p.trusted, abs(self._gap(p))), default=None)

    def _is_bent(self, line: _Line) -> bool:
        """Return whether the curve is so much flatter at the anchor that the line's error fails."""
        if not (third := self._third(line)):
            return False
        level = self._gap(line.anchor) + self._error(line.anchor)
        runs = line.anchor, line.partner, third
        place = logarithmic_root((self._place(p.value), self._gap(p) - level) for p in runs)
        return (
            place is not None and abs(place - self._place(line.anchor.value)) > _BENT * line.error
        )

    def _predicted_root(self, line: _Line, bracketed: bool) -> float:
        """Return the root of a curve through the line's two runs and a third.

        The curve is a + b·log|x − c| inside a bracket of reals, and otherwise a + b·xᵖ, with x
        measured from at most the width of the search below its low end. With no third run, a
        search that is still short of the figure takes p = 2, as for a normal tail: a run that
        falls short costs far less than one that overshoots.
        """
        low, high = self.ends
        anchor, partner = (Point(p.value, self._gap(p)) for p in (line.anchor, line.partner))
        curves = PowerCurves(anchor, partner, SearchAxis(low, high, self.whole).origin)
        if probe := self._third(line):
            third = Point(probe.value, self._gap(probe))
            if bracketed and not self.whole:
                root = logarithmic_root((anchor, partner, third))
                return self._place(root) if root is not None and low < root < high else line.root
            root = curves.root(curves.best_power(third))
        elif anchor.y * math.log(self.figure) < 0 and not self._near(line.anchor):
            root = curves.root(2.0)
        else:
            return line.root
        return line.root if root is None else self._place(root)

    def _value_under_figure(self, place: float, line: _Line) -> float:
        """Return the value at a place; a whole one is rounded to the side under the figure."""
        if self.whole:
            place = math.ceil(place - 1e-9) if line.slope < 0 else math.floor(place + 1e-9)
        return self._value(place)

    def _inside(self, value: float, low: Probe | None, high: Probe | None) -> float:
        if not self.whole:
            return value
        value = max(value, low.value + 1) if low else value
        return min(value, high.value - 1) if high else value

    def _towards(self, line: _Line, low: Probe | None, high: Probe | None) -> NextRun:
        guess = self._rounded(self._value_under_figure(line.root, line))
        value = self._inside(guess, low, high)
        known = any(probe.value == value for probe in self.probes)
        if not (known or self._near(line.anchor)):
            return NextRun(value, rough=True)
        if self.whole:
            return NextRun(value, known or value == guess)
        return NextRun(value, known or abs(self._gap(line.anchor)) <= 5 * self.coarse_error)

    def _finish_near(self, line: _Line) -> NextRun | Crossing:
        """Return the crossing, given an anchor at the figure, or a run that it still needs. The
        slope there must be known, to give an interval."""
        run, known = line.anchor, {probe.value: probe for probe in self.probes}
        if not self._near(line.partner) or self._is_bent(line):
            aim = 8 * self.coarse_error / line.slope * (1 if self.figure < 0.1 else -1)
            aim = math.copysign(max(abs(aim), 1), aim) if self.whole else aim
            while True:  # A run that is level with the anchor was too close to give a slope.
                value = self._value(self._place(run.value) + aim)
                value = value if self.whole else rounded(value, [run.value, *self.ends])
                if value not in known:
                    return NextRun(value)
                if value in self.ends or self._differ(known[value], run):
                    break
                aim *= 2
        value = self._value_under_figure(line.root, line)
        if self.whole and abs(line.slope) > _CLOSE * self._error(run) and value != run.value:
            if value not in known or not known[value].precise:
                return NextRun(value, True)
            run = known[value]
        ends = [
            self._value_under_figure(line.root + side * _QUANTILE * line.error, line)
            for side in (-1, 1)
        ]
        low, high = min(ends[0], run.value), max(ends[1], run.value)
        return Crossing(run, low, high, (run, line.anchor, line.partner))
