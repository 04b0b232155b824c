"""The distributions that a config may name, with one class for each.

A class writes its random number as a formula in the primitive draws of `primitives.py`. Everything
else follows from that formula: its typical value, whether it is whole, how a `static` model
reveals it, its tilt, and its wide law in the defensive mixture.

The module that tabulates hazards is imported where it is used, since it imports SciPy.
"""

from typing import TypeVar

from rarecli.expressions import tree as ex
from rarecli.expressions.probability.interface import (
    ANY,
    COUNT,
    NONNEGATIVE,
    POSITIVE,
    PROBABILITY,
    Argument,
    Delay,
    Distribution,
    Domain,
    Draw,
)
from rarecli.expressions.tree import Expr, exp, log

DISTRIBUTIONS: dict[str, type[Distribution]] = {}
"""The registered distributions by name, in the order in which messages list them."""
_Class = TypeVar("_Class", bound=type[Distribution])


def register(law: _Class) -> _Class:
    """Make a distribution known to configs. Raise TypeError if its class omits a needed fact."""
    needed = ["name"] if issubclass(law, Delay) else ["name", "why_no_delay"]
    missing = [fact for fact in needed if not hasattr(law, fact)] + sorted(law.__abstractmethods__)
    if missing:
        raise TypeError(f"{law.__name__} must define {', '.join(missing)}.")
    if law.name in DISTRIBUTIONS:
        raise TypeError(f'{law.__name__} takes the name "{law.name}" of another distribution.')
    members = {key: item for base in law.__mro__[::-1] for key, item in vars(base).items()}
    law.signature = {key: item for key, item in members.items() if isinstance(item, Argument)}
    DISTRIBUTIONS[law.name] = law
    return law


@register
class Normal(Distribution):
    """The normal distribution."""

    name = "normal"
    synonyms = ("norm", "gaussian")
    why_no_delay = "can be negative"
    mean = Argument(ANY, default=0)
    sd = Argument(NONNEGATIVE, default=1)

    def formula(self, draw: Draw) -> Expr:
        return self.mean + self.sd * draw("normal")


@register
class Exponential(Delay):
    """P(X > x) = exp(−rate · x)."""

    name = "exponential"
    synonyms = ("exp", "expon")
    rate = Argument(POSITIVE, default=1)

    def formula(self, draw: Draw) -> Expr:
        return draw("exponential") * (1 / self.rate)

    def time_left(self, age: Expr, noise: Expr) -> Expr:
        return noise / self.rate

    def fixed_rate(self) -> Expr | None:
        return None if self.rate.constant is None else self.rate


@register
class Uniform(Delay):
    """The uniform distribution from `low` to `high`."""

    name = "uniform"
    low = Argument(ANY, default=0)
    high = Argument(Domain("`low` or more", lambda x, given: x >= given["low"]), default=1)

    def formula(self, draw: Draw) -> Expr:
        return self.low + (self.high - self.low) * draw("uniform")

    def time_left(self, age: Expr, noise: Expr) -> Expr:
        return self.high - (self.high - ex.maximum(age, self.low)) * exp(-noise) - age

    def limits(self) -> tuple[Expr, Expr]:
        return self.low, self.high


@register
class Bernoulli(Distribution):
    """1 with probability `p`, and otherwise 0."""

    name = "bernoulli"
    why_no_delay = "is a count"
    p = Argument(PROBABILITY)

    def formula(self, draw: Draw) -> Expr:
        return draw("uniform") < self.p


@register
class Lognormal(Delay):
    """The exponential of a normal number of mean `mu` and standard deviation `sigma`."""

    name = "lognormal"
    synonyms = ("lognorm",)
    mu = Argument(ANY, default=0)
    sigma = Argument(NONNEGATIVE, default=1)

    def formula(self, draw: Draw) -> Expr:
        return exp(self.mu + self.sigma * draw("normal"))

    def time_left(self, age: Expr, noise: Expr) -> Expr:
        from rarecli.expressions.probability.tabulated_functions import normal_hazard

        return normal_hazard().time_left(age, noise, self.mu, ex.maximum(self.sigma, 1e-300))


@register
class Weibull(Delay):
    """P(X > x) = exp(−(x / scale)^shape)."""

    name = "weibull"
    shape = Argument(POSITIVE)
    scale = Argument(POSITIVE, default=1)

    def formula(self, draw: Draw) -> Expr:
        return self.scale * exp(log(draw("exponential")) / self.shape)

    def time_left(self, age: Expr, noise: Expr) -> Expr:
        hazard = exp(self.shape * log(age / self.scale))
        return self.scale * exp(log(hazard + noise) / self.shape) - age


@register
class Pareto(Delay):
    """P(X > x) = (scale / x)^shape, for x ≥ scale."""

    name = "pareto"
    shape = Argument(POSITIVE)
    scale = Argument(POSITIVE, default=1)

    def formula(self, draw: Draw) -> Expr:
        return self.scale * exp(draw("exponential") / self.shape)

    def time_left(self, age: Expr, noise: Expr) -> Expr:
        return ex.maximum(age, self.scale) * exp(noise / self.shape) - age


@register
class Gamma(Delay):
    """The gamma distribution, of mean shape × scale."""

    name = "gamma"
    shape = Argument(POSITIVE)
    scale = Argument(POSITIVE, default=1)

    def formula(self, draw: Draw) -> Expr:
        return self.scale * draw("gamma", self.shape)

    def time_left(self, age: Expr, noise: Expr) -> Expr:
        from rarecli.expressions.probability.tabulated_functions import gamma_hazard

        return gamma_hazard(self.shape.constant).time_left(age, noise, log(self.scale), ex.ONE)

    def refusal(self) -> str | None:
        least, most = 0.01, 1e6  # The shapes for which the hazard can be tabulated.
        if least <= (self.shape.constant or 0) <= most:
            return None
        return f"a gamma delay needs a fixed `shape`, from {least} to {most:g}."


@register
class Poisson(Distribution):
    """The Poisson distribution."""

    name = "poisson"
    why_no_delay = "is a count"
    mean = Argument(NONNEGATIVE)

    def formula(self, draw: Draw) -> Expr:
        return draw("poisson", self.mean)


@register
class Binomial(Distribution):
    """The number of successes in `n` trials of probability `p`."""

    name = "binomial"
    synonyms = ("binom",)
    why_no_delay = "is a count"
    n = Argument(COUNT)
    p = Argument(PROBABILITY)

    def formula(self, draw: Draw) -> Expr:
        return draw("binomial", self.n, self.p)


@register
class Gumbel(Distribution):
    """P(X ≤ x) = exp(−exp(−(x − loc) / scale))."""

    name = "gumbel"
    why_no_delay = "can be negative"
    loc = Argument(ANY, default=0)
    scale = Argument(POSITIVE, default=1)

    def formula(self, draw: Draw) -> Expr:
        return self.loc - self.scale * log(draw("exponential"))


@register
class Student(Distribution):
    """Student's t distribution with `df` degrees of freedom."""

    name = "student"
    synonyms = ("studentt",)
    why_no_delay = "can be negative"
    df = Argument(POSITIVE)

    def formula(self, draw: Draw) -> Expr:
        half = self.df * 0.5
        return draw("normal") * ex.apply("sqrt", half / draw("gamma", half))


@register
class Deterministic(Delay):
    """The number `value`, with no randomness."""

    name = "deterministic"
    value = Argument(ANY)

    def formula(self, draw: Draw) -> Expr:
        return self.value

    def time_left(self, age: Expr, noise: Expr) -> Expr:
        return self.value - age

    def limits(self) -> tuple[Expr, Expr]:
        return self.value, self.value

    def fixed_length(self) -> Expr | None:
        return self.value
