"""The kinds of value that a config holds, and the base of its sections."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from rarecli.errors import listing, suggestion
from rarecli.expressions import arrays, decimals, tree
from rarecli.expressions.arrays import Numbers, Value
from rarecli.expressions.syntax.parser import CONSTANTS, is_distribution, parse, parse_value
from rarecli.expressions.syntax.tokens import KEYWORDS, MAX_TOKENS, FormulaError, canonical

MAX_VARIABLES = 500


class KeyedError(ValueError):
    """A fault that belongs to one key of the section being validated."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = [field.alias or name for name, field in cls.model_fields.items()]
        known.sort(key=lambda key: key != "kind")
        for key in map(str, data):
            if key not in known:
                hint = suggestion(key, known)
                raise KeyedError(key, f"unknown key.{hint} The keys here are {listing(known)}.")
        return {key: value for key, value in data.items() if value is not None}

    def written(self) -> dict[str, Any]:
        """The section as a config would spell it."""
        values = self.model_dump(by_alias=True, exclude_none=True)
        return dict(sorted(values.items(), key=lambda item: item[0] != "kind"))


class GrownSection(Section):
    """A section with keys that stored files may lack. Checkpoints and calibrations are recognised
    by a dump, so these keys appear in one only if they are given."""

    newer: ClassVar[tuple[str, ...]]

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: SerializerFunctionWrapHandler) -> Any:
        return {k: v for k, v in dump(self).items() if v or k.rstrip("_") not in self.newer}


def describe(value: Any) -> str:
    if isinstance(value, dict | list | tuple):
        return "a mapping" if isinstance(value, dict) else "a list"
    if isinstance(value, bool) or (isinstance(value, int) and abs(value) < 1e40):
        return str(value).lower()
    return "nothing" if value is None else f'"{str(value)[:60]}"'


class Constant(NamedTuple):
    """A number of a config, or a list of them."""

    recorded: Numbers
    """What floats make of it, unless rounding changes that outright. Checkpoints and calibrations
    are recognised by these digits."""
    meant: Numbers
    """With no rounding: 7 for 0.07 * 100."""


class _Parameters(Mapping[str, Value]):
    """As nodes, made only for those that a formula names."""

    def __init__(self, parameters: Mapping[str, Constant], side: str) -> None:
        self.parameters, self.side = parameters, side
        self.made: dict[str, Value] = {}

    def __getitem__(self, name: str) -> Value:
        if name not in self.made:  # A loop reads the name again in each round.
            self.made[name] = arrays.constants(getattr(self.parameters[name], self.side))
        return self.made[name]

    def __contains__(self, name: object) -> bool:
        return name in self.parameters

    def __iter__(self) -> Iterator[str]:
        return iter(self.parameters)

    def __len__(self) -> int:
        return len(self.parameters)


def _numbers(value: Value) -> Numbers:
    return tuple(map(_numbers, value)) if isinstance(value, tuple) else decimals.tidy(value.data[0])


def _size(numbers: Numbers) -> int:
    return sum(map(_size, numbers)) if isinstance(numbers, tuple) else 1


def read_constant(value: Any, parameters: Mapping[str, Constant]) -> Constant:
    if isinstance(value, list | tuple):
        numbers, count = [], 0
        for item in value:
            numbers.append(read_constant(item, parameters).meant)
            if (count := count + _size(numbers[-1])) > MAX_TOKENS:
                raise ValueError(f"the list has over {MAX_TOKENS:,} numbers, which is the limit.")
        return Constant(tuple(numbers), tuple(numbers))
    if isinstance(value, str):
        node = parse_value(value, _Parameters(parameters, "meant"), decimals.apply)
        if isinstance(node, tuple):
            return Constant(_numbers(node), _numbers(node))
        meant = node.data[0]
        with suppress(FormulaError):
            plain = parse(value, _Parameters(parameters, "recorded"), tree.apply).data[0]
            if math.isclose(plain, meant):
                return Constant(plain, decimals.tidy(meant))
        return Constant(meant, meant)
    if isinstance(value, bool) or not hasattr(value, "__float__") or value != value:
        raise ValueError(f"expected a number, found {describe(value)}.")
    try:
        return Constant(float(value), decimals.tidy(float(value)))
    except OverflowError:
        raise ValueError("overflow: the number is too large.") from None


def read_number(value: Any, parameters: Mapping[str, Constant]) -> float:
    listed = isinstance(value, list | tuple)
    if listed or isinstance(number := read_constant(value, parameters).recorded, tuple):
        raise ValueError("expected a number, found a list.")
    return number


def _extended(value: Any, info: ValidationInfo) -> float:
    return read_number(value, info.context or {})


def _finite(value: Any, info: ValidationInfo) -> float:
    if math.isinf(result := _extended(value, info)):
        raise ValueError("expected a finite number, found inf.")
    return result


def _position(value: Any, info: ValidationInfo) -> float:
    """A level or a start. One that is worked out to be a whole number is just that."""
    result, meant = _finite(value, info), read_constant(value, info.context or {}).meant
    assert isinstance(meant, float)
    return meant if isinstance(value, str) and meant.is_integer() else result


def _whole(value: Any, info: ValidationInfo) -> int:
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    result = _position(value, info)
    if abs(result - round(result)) > 1e-9:  # 0.6 * 50 is whole, to a user.
        raise ValueError(f"expected a whole number, found {result:g}.")
    return round(result)


def _whole_or_endless(value: float) -> float:
    if math.isfinite(value) and not decimals.tidy(value, 1e-9).is_integer():
        raise ValueError(f"expected inf or a whole number, found {value:.13g}.")
    return value


def _text(value: Any) -> str:
    if not isinstance(value, str | int | float | Path):
        raise ValueError(f"expected text or a number, found {describe(value)}.")
    return str(value)


def check_name(text: str) -> str:
    name = canonical(text)
    if name == "t":
        raise ValueError('"t" is the elapsed time. Choose another name.')
    if name in KEYWORDS or name in CONSTANTS:
        raise ValueError(f'"{name}" has a meaning in expressions. Choose another name.')
    if not name.isidentifier():
        raise ValueError(f'"{name}" is no name: use letters, digits and "_", and no digit first.')
    return name


def _check_place(text: str) -> str:
    return canonical(text) if "[" in text else check_name(text)


def _or_distribution(read: Callable[[Any, ValidationInfo], Any]) -> Callable[..., Any]:
    return lambda value, info: (
        value if isinstance(value, str) and is_distribution(value) else read(value, info)
    )


def _rate(value: Any, info: ValidationInfo) -> float:
    if (rate := _finite(value, info)) < 0:
        raise ValueError(f"must be greater than or equal to 0, but is {rate:g}.")
    return rate


def _count(value: Any, info: ValidationInfo) -> int:
    if abs(count := _whole(value, info)) > 2**53:
        raise ValueError(f"must be between -{2**53} and {2**53}.")
    return count


def _starting(read: Callable[[Any, ValidationInfo], Any]) -> BeforeValidator:
    """Validator for a variable's start: one value, a list, or a `size` and a `value`."""

    def expand(value: Any, info: ValidationInfo) -> Any:
        size = None
        if isinstance(value, dict):
            if "size" not in value or value.keys() - {"size", "value"}:
                raise ValueError("an array is a list, or {size: …, value: …}.")
            size, value = _whole(value["size"], info), value.get("value", 0)
        if isinstance(value, str) and not is_distribution(value):
            named = read_constant(value, info.context or {}).meant
            value = named if isinstance(named, tuple) else value
        listed = isinstance(value, list | tuple)
        if size is None and not listed:
            return read(value, info)
        size = len(value) if size is None else size
        if not 1 <= size <= MAX_VARIABLES:
            raise ValueError(f"an array holds 1 to {MAX_VARIABLES} variables, not {size:,}.")
        if listed and len(value) != size:
            raise ValueError(f"`size` is {size}, but `value` has {len(value)} numbers.")
        return tuple(read(item, info) for item in (value if listed else [value] * size))

    one = float | str
    return BeforeValidator(expand, json_schema_input_type=one | list[one] | dict[str, Any])


def word(value: Any) -> Any:
    """`Fixed-Effort` and `fixed effort` mean `fixed_effort`."""
    return (
        re.sub(r"[-\s‐‑–—−]+", "_", canonical(value).lower()) if isinstance(value, str) else value
    )


def kinds_of(union: Any) -> list[str]:
    members = get_args(union) or (union,)
    return [kind for member in members for kind in get_args(member.model_fields["kind"].annotation)]


def kinded(
    union: Any,
    default: str | Callable[[Any], str] = "",
    shorthand: Callable[[Any], Any] | None = None,
) -> BeforeValidator:
    """Validator for a section with a `kind`, which may be written as that word alone."""
    kinds = kinds_of(union)

    def expand(value: Any) -> Any:
        if isinstance(value, Section):
            return value
        if shorthand and not isinstance(value, dict) and word(value) not in kinds:
            value = shorthand(value)
        if isinstance(value, str):
            value = {"kind": value}
        if not isinstance(value, dict):
            raise ValueError(f"expected a kind or a mapping, found {describe(value)}.")
        implied = default(value) if callable(default) else default
        kind = word(value.get("kind") or implied or (shorthand and shorthand(value).get("kind")))
        if kind not in kinds:
            hint = suggestion(str(kind), kinds)
            found = f"unknown kind {describe(kind)}.{hint}" if kind else "this key is missing."
            raise KeyedError("kind", f"{found} The kinds are {listing(kinds)}.")
        return value | {"kind": kind}

    loose = str | Sequence[float | str] if shorthand else str
    return BeforeValidator(expand, json_schema_input_type=union | loose)


def _reading(function: Any) -> BeforeValidator:
    return BeforeValidator(function, json_schema_input_type=float | str)


Number = Annotated[float, _reading(_position)]
Positive = Annotated[float, Field(gt=0), _reading(_finite)]
NonNegative = Annotated[float, Field(ge=0), _reading(_finite)]
Fraction = Annotated[float, Field(gt=0, lt=1), _reading(_finite)]
Factor = Annotated[float, Field(ge=1), _reading(_finite)]
Limit = Annotated[float, Field(ge=0), _reading(_extended)]
"""A number that may be `inf`."""
WholeLimit = Annotated[Limit, AfterValidator(_whole_or_endless)]
Whole = Annotated[int, Field(ge=-(2**53), le=2**53), _reading(_whole)]
Natural = Annotated[int, Field(ge=0, le=2**128), _reading(_whole)]
Count = Annotated[int, Field(ge=1, le=2**62), _reading(_whole)]
Population = Annotated[int, Field(ge=1, le=10**7), _reading(_whole)]
Text = Annotated[str, _reading(_text)]
Name = Annotated[str, AfterValidator(check_name)]
Place = Annotated[str, AfterValidator(_check_place)]
"""A variable, or an element of an array."""
WholeStart = Annotated[int | tuple[int, ...], _starting(_count)]
RealStart = Annotated[float | str | tuple[float | str, ...], _starting(_or_distribution(_position))]
Pace = Annotated[Annotated[float, Field(ge=0)] | str, _reading(_or_distribution(_rate))]
"""A rate, or the distribution of a delay."""
Word = BeforeValidator(word)


def one_or_many(item: Any) -> BeforeValidator:
    """Validator that reads a lone value as a list of one."""
    return BeforeValidator(
        lambda value: value if isinstance(value, list | tuple) else [value],
        json_schema_input_type=item | list[item],
    )
