"""The operators of an expression, each with all that is known about it.

The machine code of each is in `compiler/llvm/operations.py`, under the same name. The other nodes
of a tree are numbers, variables, lookups in a table, and random draws.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from enum import Enum, IntEnum, auto
from functools import cache
from importlib import import_module
from typing import Any


class Precedence(IntEnum):
    """How tightly each form of expression binds, from the loosest to the tightest."""

    CONDITIONAL = 0
    OR = 1
    AND = 2
    NOT = 3
    COMPARISON = 4
    SUM = 5
    PRODUCT = 6
    NEGATIVE = 7
    POWER = 8
    ATOM = 9


@dataclass(frozen=True)
class Notation:
    """The sign of an operator that is written before its one argument, or between its two."""

    sign: str
    precedence: Precedence
    mirrored: str = ""
    """The sign that means the same with the sides swapped."""


class Yields(Enum):
    """What is known of the values of an operator, for the analysis of grids and rounding."""

    BOOLEAN = auto()
    """0 or 1."""
    WHOLE = auto()
    """A whole number."""
    ARGUMENT = auto()
    """One of its last two arguments, or the negative of it."""
    POLYNOMIAL = auto()
    """A sum or a product of its arguments, which is whole if they are."""
    NEAREST = auto()
    """The float nearest to the true result."""
    REAL = auto()
    """Any number, with rounding error."""


@dataclass(frozen=True)
class Operator:
    """The facts about one operator."""

    name: str
    _: KW_ONLY
    arity: int
    code: int
    """Its number in a packed expression. That is a stored format, so a code never changes."""
    cost: float
    """The work of one evaluation in a kernel, in additions."""
    yields: Yields
    fold: Callable[..., float] | None
    """Its value on constants. It is None where `tree.apply` picks one of the arguments instead."""
    on_arrays: Callable[..., Any]
    """Its value on NumPy arrays."""
    partials: Callable[..., tuple[Any, ...]] | None
    """Its partial derivative by each argument, given `tree.apply` as f, the node y, and the
    arguments. It is None if the operator is piecewise constant, or picks an argument."""
    picks_first: Callable[..., Any] | None = None
    """The condition on its arguments under which it is the first, and not the second, of its last
    two. The one that is picked gets the whole derivative."""
    notation: Notation | None = None
    is_function: bool = False
    """Whether a formula may call it by its name, and so apply it to each element of an array."""
    may_be_undefined: Callable[..., bool] = lambda *args: False
    """Whether some finite values of these argument nodes lie outside its domain."""
    may_be_infinite: bool = False
    """Whether arguments of a moderate size can give a result that is not finite."""
    sensitive: bool = False
    """Whether a rounding error in an argument can change the result outright."""


def _lazily(module: str, name: str) -> Callable[..., Any]:
    """Return a function of a module that is imported at the first call, as `check` makes none."""
    function = cache(lambda: getattr(import_module(module), name))
    return lambda *args: function()(*args)


def _numpy(name: str) -> Callable[..., Any]:
    return _lazily("numpy", name)


_where = _numpy("where")

# fmt: off
_TABLE = (
    Operator(
        "add", arity=2, code=5, cost=1, yields=Yields.POLYNOMIAL,
        fold=operator.add, on_arrays=operator.add, partials=lambda f, y, a, b: (1, 1),
        notation=Notation("+", Precedence.SUM),
    ),
    Operator(
        "sub", arity=2, code=6, cost=1, yields=Yields.POLYNOMIAL,
        fold=operator.sub, on_arrays=operator.sub, partials=lambda f, y, a, b: (1, -1),
        notation=Notation("-", Precedence.SUM),
    ),
    Operator(
        "mul", arity=2, code=7, cost=1, yields=Yields.POLYNOMIAL,
        fold=operator.mul, on_arrays=operator.mul, partials=lambda f, y, a, b: (b, a),
        notation=Notation("*", Precedence.PRODUCT),
    ),
    Operator(
        "div", arity=2, code=8, cost=8, yields=Yields.NEAREST,
        fold=operator.truediv, on_arrays=operator.truediv,
        partials=lambda f, y, a, b: (1 / b, -y / b),
        notation=Notation("/", Precedence.PRODUCT),
        may_be_undefined=lambda a, b: not b.constant, may_be_infinite=True,
    ),
    Operator(
        "pow", arity=2, code=9, cost=1000, yields=Yields.REAL,
        fold=math.pow, on_arrays=_numpy("power"),
        partials=lambda f, y, a, b: (b * f("pow", a, b - 1), y * f("log", a)),
        notation=Notation("^", Precedence.POWER),
        may_be_undefined=lambda a, b: not (b.constant or 0.5).is_integer(),
        may_be_infinite=True, sensitive=True,
    ),
    Operator(
        "neg", arity=1, code=18, cost=1, yields=Yields.ARGUMENT,
        fold=operator.neg, on_arrays=operator.neg, partials=lambda f, y, a: (-1,),
        notation=Notation("-", Precedence.NEGATIVE),
    ),
    Operator(
        "fma", arity=3, code=4, cost=1, yields=Yields.REAL,
        fold=lambda a, b, c: a * b + c, on_arrays=lambda a, b, c: a * b + c,
        partials=lambda f, y, a, b, c: (b, a, 1),
    ),
    Operator(
        "min", arity=2, code=10, cost=1, yields=Yields.ARGUMENT,
        fold=min, on_arrays=_numpy("minimum"), partials=None, picks_first=operator.lt,
    ),
    Operator(
        "max", arity=2, code=11, cost=1, yields=Yields.ARGUMENT,
        fold=max, on_arrays=_numpy("maximum"), partials=None, picks_first=operator.gt,
    ),

    # Conditions.
    Operator(
        "lt", arity=2, code=12, cost=1, yields=Yields.BOOLEAN,
        fold=operator.lt, on_arrays=operator.lt, partials=None,
        notation=Notation("<", Precedence.COMPARISON, mirrored=">"), sensitive=True,
    ),
    Operator(
        "le", arity=2, code=13, cost=1, yields=Yields.BOOLEAN,
        fold=operator.le, on_arrays=operator.le, partials=None,
        notation=Notation("<=", Precedence.COMPARISON, mirrored=">="), sensitive=True,
    ),
    Operator(
        "eq", arity=2, code=14, cost=1, yields=Yields.BOOLEAN,
        fold=operator.eq, on_arrays=operator.eq, partials=None,
        notation=Notation("==", Precedence.COMPARISON), sensitive=True,
    ),
    Operator(
        "ne", arity=2, code=15, cost=1, yields=Yields.BOOLEAN,
        fold=operator.ne, on_arrays=operator.ne, partials=None,
        notation=Notation("!=", Precedence.COMPARISON), sensitive=True,
    ),
    Operator(
        "isnan", arity=1, code=21, cost=1, yields=Yields.BOOLEAN,
        fold=math.isnan, on_arrays=_numpy("isnan"), partials=None,
    ),
    Operator(
        "not", arity=1, code=19, cost=1, yields=Yields.BOOLEAN,
        fold=operator.not_, on_arrays=_numpy("logical_not"), partials=lambda f, y, a: (-1,),
        notation=Notation("not", Precedence.NOT),
    ),
    Operator(
        "and", arity=2, code=16, cost=1, yields=Yields.ARGUMENT,
        fold=None, on_arrays=lambda a, b: _where(a, b, a), partials=None,
        notation=Notation("and", Precedence.AND),
    ),
    Operator(
        "or", arity=2, code=17, cost=1, yields=Yields.ARGUMENT,
        fold=None, on_arrays=lambda a, b: _where(a, a, b), partials=None,
        notation=Notation("or", Precedence.OR),
    ),
    Operator(
        "where", arity=3, code=3, cost=1, yields=Yields.ARGUMENT,
        fold=None, on_arrays=_where, partials=None, picks_first=lambda condition, a, b: condition,
    ),
    Operator(  # What an array holds at an index that is out of range.
        "outside", arity=1, code=32, cost=1, yields=Yields.WHOLE,
        fold=lambda index: math.nan, on_arrays=lambda index: index * math.nan, partials=None,
        may_be_undefined=lambda index: True,
    ),

    # Functions, in the order in which messages list them.
    Operator(
        "abs", arity=1, code=20, cost=1, yields=Yields.ARGUMENT, is_function=True,
        fold=abs, on_arrays=abs, partials=lambda f, y, a: (f("where", a < 0, -1, 1),),
    ),
    Operator(
        "exp", arity=1, code=24, cost=30, yields=Yields.REAL, is_function=True,
        fold=math.exp, on_arrays=_numpy("exp"), partials=lambda f, y, a: (y,),
        may_be_infinite=True,
    ),
    Operator(
        "log", arity=1, code=25, cost=40, yields=Yields.REAL, is_function=True,
        fold=math.log, on_arrays=_numpy("log"), partials=lambda f, y, a: (1 / a,),
        may_be_undefined=lambda a: True, may_be_infinite=True, sensitive=True,
    ),
    Operator(
        "sqrt", arity=1, code=26, cost=12, yields=Yields.NEAREST, is_function=True,
        fold=math.sqrt, on_arrays=_numpy("sqrt"), partials=lambda f, y, a: (0.5 / y,),
        may_be_undefined=lambda a: True, may_be_infinite=True, sensitive=True,
    ),
    Operator(
        "floor", arity=1, code=22, cost=1, yields=Yields.WHOLE, is_function=True,
        fold=lambda a: math.floor(a) if math.isfinite(a) else a, on_arrays=_numpy("floor"),
        partials=None, sensitive=True,
    ),
    Operator(
        "ceil", arity=1, code=23, cost=1, yields=Yields.WHOLE, is_function=True,
        fold=lambda a: math.ceil(a) if math.isfinite(a) else a, on_arrays=_numpy("ceil"),
        partials=None, sensitive=True,
    ),
    Operator(
        "sin", arity=1, code=27, cost=1000, yields=Yields.REAL, is_function=True,
        fold=math.sin, on_arrays=_numpy("sin"), partials=lambda f, y, a: (f("cos", a),),
    ),
    Operator(
        "cos", arity=1, code=28, cost=1000, yields=Yields.REAL, is_function=True,
        fold=math.cos, on_arrays=_numpy("cos"), partials=lambda f, y, a: (-f("sin", a),),
    ),
    Operator(
        "tanh", arity=1, code=29, cost=60, yields=Yields.REAL, is_function=True,
        fold=math.tanh, on_arrays=_numpy("tanh"), partials=lambda f, y, a: (1 - y * y,),
    ),
    Operator(
        "erf", arity=1, code=30, cost=100, yields=Yields.REAL, is_function=True,
        fold=math.erf, on_arrays=_lazily("scipy.special", "erf"),
        partials=lambda f, y, a: (f("exp", -a * a) * (2 / math.sqrt(math.pi)),),
    ),
    Operator(
        "normal_cdf", arity=1, code=31, cost=80, yields=Yields.REAL, is_function=True,
        fold=lambda a: math.erfc(-a / math.sqrt(2)) / 2, on_arrays=_lazily("scipy.special", "ndtr"),
        partials=lambda f, y, a: (f("exp", a * a * -0.5) * (1 / math.sqrt(2 * math.pi)),),
    ),
)
# fmt: on

OPERATORS = {entry.name: entry for entry in _TABLE}
"""Every operator, by name."""


def operators_by_sign(*precedences: Precedence) -> dict[str, str]:
    """Return the name of the operator that each sign of these precedences stands for."""
    return {
        sign: entry.name
        for entry in _TABLE
        if entry.notation and entry.notation.precedence in precedences
        for sign in (entry.notation.sign, entry.notation.mirrored)
        if sign
    }
