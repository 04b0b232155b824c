"""The types of a config's values, their validators, and the base class of its sections.

A number may be written as a formula of the parameters, which validators find in Pydantic's context.
"""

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
"""The most state variables in a model."""


class KeyedError(ValueError):
    """A fault that belongs to one key of the section being validated."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Section(BaseModel):
    """The base of a config's sections: frozen, and refusing any key that it does not declare."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        """Refuse an unknown key, and drop those with no value so that their defaults apply."""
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
        """Return the section as a config would spell it, with `kind` first and no empty keys."""
        values = self.model_dump(by_alias=True, exclude_none=True)
        return dict(sorted(values.items(), key=lambda item: item[0] != "kind"))


class GrownSection(Section):
    """A section with keys that the files stored by earlier releases may lack.

    Checkpoints and calibrations are recognised by a dump of the config, so these keys appear in a
    dump only if they are given.
    """

    newer: ClassVar[tuple[str, ...]]
    """The keys that a dump leaves out when they are empty."""

    @model_serializer(mode="wrap")
    def _as_stored(self, dump: SerializerFunctionWrapHandler) -> Any:
        return {k: v for k, v in dump(self).items() if v or k.rstrip("_") not in self.newer}


def describe(value: Any) -> str:
    """Return a short phrase for a value in a message, such as `a list` or `"abc"`."""
    if isinstance(value, dict | list | tuple):
        return "a mapping" if isinstance(value, dict) else "a list"
    if isinstance(value, bool) or (isinstance(value, int) and abs(value) < 1e40):
        return str(value).lower()
    return "nothing" if value is None else f'"{str(value)[:60]}"'


class ConfigConstant(NamedTuple):
    """A number of a config, or a list of them, with and without floating-point rounding error."""

    recorded: Numbers
    """The result of float arithmetic, unless rounding changes that outright. Checkpoints and
    calibrations are recognised by these digits."""
    meant: Numbers
    """The result without rounding error: 7 for 0.07 * 100."""


class _ParameterNodes(Mapping[str, Value]):
    """The parameters as expression nodes, which are made only for those that a formula names.

    `version` names the field of each ConfigConstant that is read: "recorded" or "meant".
    """

    def __init__(self, parameters: Mapping[str, ConfigConstant], version: str) -> None:
        self.parameters, self.version = parameters, version
        self.made: dict[str, Value] = {}

    def __getitem__(self, name: str) -> Value:
        if name not in self.made:  # A loop reads the name again in each round.
            self.made[name] = arrays.constants(getattr(self.parameters[name], self.version))
        return self.made[name]

    def __contains__(self, name: object) -> bool:
        return name in self.parameters

    def __iter__(self) -> Iterator[str]:
        return iter(self.parameters)

    def __len__(self) -> int:
        return len(self.parameters)


def _numbers(value: Value) -> Numbers:
    """Return the plain numbers of a constant node or array, without their rounding error."""
    return (
        tuple(map(_numbers, value))
        if isinstance(value, tuple)
        else decimals.round_to_short_decimal(value.data[0])
    )


def _count_numbers(numbers: Numbers) -> int:
    return sum(map(_count_numbers, numbers)) if isinstance(numbers, tuple) else 1


def read_constant(value: Any, parameters: Mapping[str, ConfigConstant]) -> ConfigConstant:
    """Evaluate a number, a formula of the parameters, or a list of these. Raises ValueError."""
    if isinstance(value, list | tuple):
        numbers, count = [], 0
        for item in value:
            numbers.append(read_constant(item, parameters).meant)
            count += _count_numbers(numbers[-1])
            if count > MAX_TOKENS:
                raise ValueError(f"the list has over {MAX_TOKENS:,} numbers, which is the limit.")
        return ConfigConstant(tuple(numbers), tuple(numbers))
    if isinstance(value, str):
        node = parse_value(value, _ParameterNodes(parameters, "meant"), decimals.apply)
        if isinstance(node, tuple):
            return ConfigConstant(_numbers(node), _numbers(node))
        meant = node.data[0]
        with suppress(FormulaError):
            plain = parse(value, _ParameterNodes(parameters, "recorded"), tree.apply).data[0]
            if math.isclose(plain, meant):
                return ConfigConstant(plain, decimals.round_to_short_decimal(meant))
        return ConfigConstant(meant, meant)
    if isinstance(value, bool) or not hasattr(value, "__float__") or value != value:
        raise ValueError(f"expected a number, found {describe(value)}.")
    try:
        return ConfigConstant(float(value), decimals.round_to_short_decimal(float(value)))
    except OverflowError:
        raise ValueError("overflow: the number is too large.") from None


def read_number(value: Any, parameters: Mapping[str, ConfigConstant]) -> float:
    """Return the recorded value of a number or a formula. Raises ValueError, as for a list."""
    listed = isinstance(value, list | tuple)
    if listed or isinstance(number := read_constant(value, parameters).recorded, tuple):
        raise ValueError("expected a number, found a list.")
    return number


def _number_or_infinity(value: Any, info: ValidationInfo) -> float:
    return read_number(value, info.context or {})


def _finite(value: Any, info: ValidationInfo) -> float:
    if math.isinf(result := _number_or_infinity(value, info)):
        raise ValueError("expected a finite number, found inf.")
    return result


def _number_keeping_whole(value: Any, info: ValidationInfo) -> float:
    """Read a finite number, such as a level or a start. A formula that is a whole number in
    exact arithmetic gives exactly that."""
    result = _finite(value, info)
    meant = read_constant(value, info.context or {}).meant
    assert isinstance(meant, float)
    return meant if isinstance(value, str) and meant.is_integer() else result


def _whole(value: Any, info: ValidationInfo) -> int:
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    result = _number_keeping_whole(value, info)
    if abs(result - round(result)) > 1e-9:  # 0.6 * 50 is whole, to a user.
        raise ValueError(f"expected a whole number, found {result:g}.")
    return round(result)


def _whole_or_infinite(value: float) -> float:
    """Return the value if it is infinite or whole up to rounding, and otherwise raise
    ValueError."""
    if math.isfinite(value) and not decimals.round_to_short_decimal(value, 1e-9).is_integer():
        raise ValueError(f"expected inf or a whole number, found {value:.13g}.")
    return value


def _text(value: Any) -> str:
    if not isinstance(value, str | int | float | Path):
        raise ValueError(f"expected text or a number, found {describe(value)}.")
    return str(value)


def check_name(text: str) -> str:
    """Return the canonical spelling of a name that the user defines.

    Raises ValueError if it is reserved, or is not an identifier.
    """
    name = canonical(text)
    if name == "t":
        raise ValueError('"t" is the elapsed time. Choose another name.')
    if name in KEYWORDS or name in CONSTANTS:
        raise ValueError(f'"{name}" has a meaning in expressions. Choose another name.')
    if not name.isidentifier():
        raise ValueError(f'"{name}" is no name: use letters, digits and "_", and no digit first.')
    return name


def _check_assignment_target(text: str) -> str:
    """Return the canonical spelling of a variable's name, or of an element such as `x[i]`."""
    return canonical(text) if "[" in text else check_name(text)


def _or_distribution(read: Callable[[Any, ValidationInfo], Any]) -> Callable[..., Any]:
    """Return a validator that passes a distribution's text through, and applies `read`
    otherwise."""
    return lambda value, info: (
        value if isinstance(value, str) and is_distribution(value) else read(value, info)
    )


def _rate(value: Any, info: ValidationInfo) -> float:
    if (rate := _finite(value, info)) < 0:
        raise ValueError(f"must be greater than or equal to 0, but is {rate:g}.")
    return rate


def _exact_integer(value: Any, info: ValidationInfo) -> int:
    """Read a whole number that a float can hold exactly."""
    if abs(count := _whole(value, info)) > 2**53:
        raise ValueError(f"must be between -{2**53} and {2**53}.")
    return count


def _start_validator(read: Callable[[Any, ValidationInfo], Any]) -> BeforeValidator:
    """Return the validator of a variable's start: one value, a list, or a `size` and a `value`."""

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


def as_keyword(value: Any) -> Any:
    """Return text in the spelling of a keyword: `Fixed-Effort` and `fixed effort` give
    `fixed_effort`. Any other value is returned unchanged."""
    return (
        re.sub(r"[-\s‐‑–—−]+", "_", canonical(value).lower()) if isinstance(value, str) else value
    )


def kinds_of(union: Any) -> list[str]:
    """Return every value that `kind` may have in a section class, or in a union of them."""
    members = get_args(union) or (union,)
    return [kind for member in members for kind in get_args(member.model_fields["kind"].annotation)]


def kind_validator(
    union: Any,
    default: str | Callable[[Any], str] = "",
    shorthand: Callable[[Any], Any] | None = None,
) -> BeforeValidator:
    """Return the validator of a section with a `kind`, which may be written as that word alone.

    `default` is the kind of a mapping that names none, or a function that finds it from the
    mapping. `shorthand` expands another short form, such as a bare list, into a mapping. Given a
    mapping, it returns one that holds the kind which the keys imply.
    """
    kinds = kinds_of(union)

    def expand(value: Any) -> Any:
        if isinstance(value, Section):
            return value
        if shorthand and not isinstance(value, dict) and as_keyword(value) not in kinds:
            value = shorthand(value)
        if isinstance(value, str):
            value = {"kind": value}
        if not isinstance(value, dict):
            raise ValueError(f"expected a kind or a mapping, found {describe(value)}.")
        implied = default(value) if callable(default) else default
        kind = as_keyword(
            value.get("kind") or implied or (shorthand and shorthand(value).get("kind"))
        )
        if kind not in kinds:
            hint = suggestion(str(kind), kinds)
            found = f"unknown kind {describe(kind)}.{hint}" if kind else "this key is missing."
            raise KeyedError("kind", f"{found} The kinds are {listing(kinds)}.")
        return value | {"kind": kind}

    short_forms = str | Sequence[float | str] if shorthand else str
    return BeforeValidator(expand, json_schema_input_type=union | short_forms)


def _scalar_validator(function: Any) -> BeforeValidator:
    """Return a validator that applies `function`, for a key written as a number or as text."""
    return BeforeValidator(function, json_schema_input_type=float | str)


Number = Annotated[float, _scalar_validator(_number_keeping_whole)]
"""A finite number."""
Positive = Annotated[float, Field(gt=0), _scalar_validator(_finite)]
"""A finite number above 0."""
NonNegative = Annotated[float, Field(ge=0), _scalar_validator(_finite)]
"""A finite number of at least 0."""
Fraction = Annotated[float, Field(gt=0, lt=1), _scalar_validator(_finite)]
"""A number strictly between 0 and 1."""
Factor = Annotated[float, Field(ge=1), _scalar_validator(_finite)]
"""A finite number of at least 1, such as a splitting factor."""
Limit = Annotated[float, Field(ge=0), _scalar_validator(_number_or_infinity)]
"""A number of at least 0 that may be `inf`."""
WholeLimit = Annotated[Limit, AfterValidator(_whole_or_infinite)]
"""A whole number of at least 0, or `inf`."""
Whole = Annotated[int, Field(ge=-(2**53), le=2**53), _scalar_validator(_whole)]
"""A whole number of either sign that a float can hold exactly."""
Natural = Annotated[int, Field(ge=0, le=2**128), _scalar_validator(_whole)]
"""A whole number of at least 0, which may be as large as a seed."""
Count = Annotated[int, Field(ge=1, le=2**62), _scalar_validator(_whole)]
"""A whole number of at least 1."""
Population = Annotated[int, Field(ge=1, le=10**7), _scalar_validator(_whole)]
"""A number of paths or particles, from 1 to ten million."""
Text = Annotated[str, _scalar_validator(_text)]
"""Text, such as a formula. A number or a path is converted to text."""
Name = Annotated[str, AfterValidator(check_name)]
"""A name that the user defines, which formulas can then use."""
AssignmentKey = Annotated[str, AfterValidator(_check_assignment_target)]
"""The target of an assignment: a variable, or an element of an array."""
WholeStart = Annotated[int | tuple[int, ...], _start_validator(_exact_integer)]
"""The value at time 0 of an integer variable, or of an array of them."""
RealStart = Annotated[
    float | str | tuple[float | str, ...], _start_validator(_or_distribution(_number_keeping_whole))
]
"""The value or the distribution at time 0 of a real variable, or of an array of them."""
RateOrDelay = Annotated[
    Annotated[float, Field(ge=0)] | str, _scalar_validator(_or_distribution(_rate))
]
"""A rate, or the distribution of a delay."""
Word = BeforeValidator(as_keyword)
"""A validator that accepts a keyword in any case, and with spaces or hyphens for underscores."""


def one_or_many(item: Any) -> BeforeValidator:
    """Return a validator that reads a lone value as a list of one."""
    return BeforeValidator(
        lambda value: value if isinstance(value, list | tuple) else [value],
        json_schema_input_type=item | list[item],
    )
