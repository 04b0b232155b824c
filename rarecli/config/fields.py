"""The kinds of value that a config holds, and the base of its sections."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, NamedTuple, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from rarecli.errors import listing, suggestion
from rarecli.expressions import decimals, tree
from rarecli.expressions.parser import CONSTANTS, parse_number
from rarecli.expressions.tokens import KEYWORDS, FormulaError, canonical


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


def describe(value: Any) -> str:
    if isinstance(value, dict | list | tuple):
        return "a mapping" if isinstance(value, dict) else "a list"
    if isinstance(value, bool) or (isinstance(value, int) and abs(value) < 1e40):
        return str(value).lower()
    return "nothing" if value is None else f'"{str(value)[:60]}"'


class Constant(NamedTuple):
    """A number of a config."""

    recorded: float
    """What floats make of it, unless rounding changes that outright. Checkpoints and calibrations
    are recognised by these digits."""
    meant: float
    """With no rounding: 7 for 0.07 * 100."""


def read_constant(value: Any, parameters: Mapping[str, Constant]) -> Constant:
    if isinstance(value, str):
        meant = parse_number(value, {k: v.meant for k, v in parameters.items()}, decimals.apply)
        with suppress(FormulaError):
            plain = parse_number(value, {k: v.recorded for k, v in parameters.items()}, tree.apply)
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
    return read_constant(value, parameters).recorded


def _extended(value: Any, info: ValidationInfo) -> float:
    return read_number(value, info.context or {})


def _finite(value: Any, info: ValidationInfo) -> float:
    if math.isinf(result := _extended(value, info)):
        raise ValueError("expected a finite number, found inf.")
    return result


def _position(value: Any, info: ValidationInfo) -> float:
    """A level or a start. One that is worked out to be a whole number is just that."""
    result, meant = _finite(value, info), read_constant(value, info.context or {}).meant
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


def word(value: Any) -> Any:
    """`Fixed-Effort` and `fixed effort` mean `fixed_effort`."""
    return (
        re.sub(r"[-\s‐‑–—−]+", "_", canonical(value).lower()) if isinstance(value, str) else value
    )


def kinds_of(union: Any) -> list[str]:
    members = get_args(union) or (union,)
    return [kind for member in members for kind in get_args(member.model_fields["kind"].annotation)]


def kinded(
    union: Any, default: str = "", shorthand: Callable[[Any], Any] | None = None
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
        kind = word(value.get("kind") or default or (shorthand and shorthand(value).get("kind")))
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
Word = BeforeValidator(word)


def one_or_many(item: Any) -> BeforeValidator:
    """Validator that reads a lone value as a list of one."""
    return BeforeValidator(
        lambda value: value if isinstance(value, list | tuple) else [value],
        json_schema_input_type=item | list[item],
    )
