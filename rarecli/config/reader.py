"""Read YAML as people save it, into plain values with line numbers.

Values are built from the parser's events rather than by PyYAML's constructor, which reads `1e-6`
as text, `no` as a boolean, `010` as 8 and `1:30` as 90, and lets a duplicate key win silently.
"""

import codecs
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from rarecli.config.plain import CHARACTERS_PER_VALUE, MAX_NESTING, MAX_VALUES
from rarecli.config.source import KeyPath, Source
from rarecli.errors import InputError, suggestion
from rarecli.expressions.syntax.tokens import canonical

MAX_BYTES = 16_000_000
"""The largest config file that is read, in bytes."""

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
"""Each byte-order mark with its encoding. UTF-32 is first, as one of its marks starts like
UTF-16's."""
_SPACES = str.maketrans(dict.fromkeys("\xa0\u2007\u2009\u202f\u3000", " ") | {"\ufeff": ""})
"""A translation that turns Unicode spaces into plain ones, and drops byte-order marks."""
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
"""Control characters, line separators and noncharacters, which are treated as undecodable bytes."""
_INTEGER = re.compile(r"[-+]?[0-9]{1,40}")
_REAL = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {
    **{"true": True, "false": False, "null": None, "~": None, "": None},
    **{".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf, ".nan": math.nan},
}
"""The unquoted words, in lower case, that are read as something other than text."""
_COMMON_MISTAKES = {
    r" *\t": "a tab indents this line. Use spaces.",
    r" *```": "this is a Markdown fence. Delete the lines that start with ```.",
    r"<{7}|={7}|>{7}": "this is the mark of a merge conflict. Resolve it.",
    r" *[^\s:#]+ *=": 'write "key: value", not "key = value".',
    r" *[^\s:#]+:[^\s:]+ *$": 'put a space after the ":".',
}
"""The pattern of a line with each common mistake, and the message that explains it."""


def read_file(path: Path) -> tuple[Any, Source]:
    """Return the plain values of a YAML file, and its Source. Raises InputError."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, not a config file.")
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except FileNotFoundError:
        other_configs = [str(other) for other in path.parent.glob("*.y*ml")]
        raise InputError(f"{path}: no such file.{suggestion(str(path), other_configs)}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: the file is over the limit of {MAX_BYTES // 10**6} MB.")
    name = str(path).encode(errors="replace").decode()  # A file's name need not be Unicode.
    value, places = read_text(decode(content), name)
    return value, Source(name, path.resolve().parent, places)


def read_text(text: str, name: str) -> tuple[Any, dict[KeyPath, str]]:
    """Return the plain values of YAML text, and each key's "name:line". Raises InputError."""
    text = re.sub("\r\n?", "\n", text).rstrip("\x1a").translate(_SPACES)
    text = _CONTROL.sub("\ufffd", text.encode(errors="replace").decode())
    builder = _YamlDocumentBuilder(yaml.parse(text, _LOADER), name)
    try:
        return builder.document(), builder.places
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text.split("\n"), name) from None


def decode(content: bytes) -> str:
    """Return a file's bytes as text, from UTF-8, or from UTF-16 or UTF-32 if they start so.

    Bytes that cannot be decoded become U+FFFD, which is harmless in a comment and refused in a
    value.
    """
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    return content.decode(encoding, errors="replace")


def _syntax_error(error: yaml.MarkedYAMLError, lines: list[str], name: str) -> InputError:
    """Return the error for invalid YAML, naming a common mistake if the line shows one."""
    marks = [mark for mark in (error.problem_mark, error.context_mark) if mark]
    numbers = [min(mark.line, len(lines) - 1) for mark in marks] or [0]
    for number in numbers:
        for pattern, cause in _COMMON_MISTAKES.items():
            if re.match(pattern, lines[number]):
                return InputError(f"{name}:{number + 1}: {cause}")
    context = f" {error.context} from line {numbers[-1] + 1}" if error.context else ""
    return InputError(
        f"{name}:{numbers[0] + 1}: not valid YAML: {error.problem}{context}. Check the indentation "
        'and the brackets, put a space after each ":", and quote text that contains ": ".'
    )


class _YamlAnchor(NamedTuple):
    """The value that a YAML anchor names, and what each alias of it adds towards the limits."""

    value: Any
    size: int
    """The number of values in it, with aliases expanded."""
    height: int
    """The number of levels that are nested within it."""


class _YamlDocumentBuilder:
    """A builder of plain values from YAML's events, which records lines and enforces the limits."""

    def __init__(self, events: Iterator[Any], name: str) -> None:
        self.events = events
        self.name = name
        self.places: dict[KeyPath, str] = {}
        self.anchors: dict[str, _YamlAnchor] = {}
        self.value_count = 0
        """The number of values so far, with aliases expanded."""
        self.deepest = 0
        """The greatest depth of nesting so far within the value that is being read."""

    def error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self.place(event)}: {message}")

    def place(self, event: Any) -> str:
        return f"{self.name}:{event.start_mark.line + 1}"

    def document(self) -> Any:
        """Return the value of the one document that is not empty, or None if there is none."""
        found = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self.value(next(self.events), ())
                if found is not None and value is not None:
                    raise self.error(event, 'a second document starts at "---". Keep one a file.')
                found = found if value is None else value
        return found

    def value(self, event: Any, path: KeyPath) -> Any:
        """Return the value that starts with this event, consuming the rest of its events."""
        self.places.setdefault(path, self.place(event))
        before, deepest_outside = self.value_count, self.deepest
        self.value_count += 1
        self.record_depth(event, len(path))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(event, f'no anchor "&{event.anchor}" ends before this alias.')
            result, size, height = self.anchors[event.anchor]
            self.value_count += size - 1
            self.record_depth(event, len(path) + height)
        elif event.tag not in (None, "tag:yaml.org,2002:str"):
            raise self.error(event, f'the YAML tag "{event.tag}" is not allowed.')
        elif isinstance(event, yaml.ScalarEvent):
            result = self.scalar(event)
            if isinstance(result, str):
                self.value_count += len(event.value) // CHARACTERS_PER_VALUE
        elif isinstance(event, yaml.SequenceStartEvent):
            result = self.sequence(path)
        else:
            result = self.mapping(path, bool(event.flow_style))
        if self.value_count > MAX_VALUES:
            raise self.error(event, f"with aliases expanded there are over {MAX_VALUES:,} values.")
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self.anchors[event.anchor] = _YamlAnchor(
                result, self.value_count - before, self.deepest - len(path)
            )
        self.deepest = max(self.deepest, deepest_outside)
        return result

    def record_depth(self, event: Any, depth: int) -> None:
        """Record the present depth of nesting. Raises InputError beyond MAX_NESTING."""
        self.deepest = depth
        if depth > MAX_NESTING:
            raise self.error(event, f"the file is nested more than {MAX_NESTING} deep.")

    def text(self, event: Any) -> str:
        """Return a scalar event's text. Raises InputError for undecodable bytes or a NUL."""
        if "\ufffd" in event.value:
            raise self.error(event, "a character here is not UTF-8 text. Save the file as UTF-8.")
        if "\0" in event.value:
            raise self.error(event, 'text cannot hold "\\0". In a path, write "/" for "\\".')
        return str(event.value)

    def scalar(self, event: Any) -> Any:
        """Return a scalar as a number, a boolean, None or text. A quoted one is always text."""
        text = self.text(event)
        if event.style or event.tag:
            return text
        if _INTEGER.fullmatch(text):
            return int(text)
        if _REAL.fullmatch(text) and math.isfinite(float(text)):
            return float(text)
        return _WORDS.get(text.lower(), text)

    def sequence(self, path: KeyPath) -> list[Any]:
        """Read a list, and refuse one that seems to hold a number with a decimal comma."""
        result: list[Any] = []
        previous, spaced, decimal_comma = None, False, None
        while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
            result.append(self.value(item, (*path, len(result))))
            if previous and previous.end_mark.line == item.start_mark.line:
                if item.start_mark.column > previous.end_mark.column + 1:
                    spaced = True
                elif type(result[-1]) is type(result[-2]) is int:
                    decimal_comma = item, f"{result[-2]},{result[-1]}"
            previous = item
        if decimal_comma and spaced:  # [4,5, 2] is valid YAML, but hardly means three numbers.
            event, written = decimal_comma
            raise self.error(
                event,
                f'is "{written}" one number or two? Write decimals with a point, not a comma, '
                "or put a space after the comma.",
            )
        return result

    def mapping(self, path: KeyPath, in_braces: bool) -> dict[str, Any]:
        """Read a mapping, merging in those under "<<", and refuse a duplicate key."""
        result: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.error(event, "a key must be a plain name.")
            key = canonical(self.text(event))
            if key in result:
                first = self.places[(*path, key)].rpartition(":")[2]
                raise self.error(event, f'duplicate key "{key}", first given on line {first}.')
            self.places[(*path, key)] = self.place(event)
            value = self.value(next(self.events), (*path, key))
            if in_braces and value is None and not key.replace(".", "_").isidentifier():
                raise self.error(event, _missing_value_message(key))
            if key != "<<":
                result[key] = value
                continue
            for parent in value if isinstance(value, list) else [value]:
                if not isinstance(parent, dict):
                    raise self.error(event, '"<<" merges mappings only.')
                inherited = parent | inherited
        return inherited | result


def _missing_value_message(key: str) -> str:
    """Return the message for a key with no value in braces, often a value cut at a comma."""
    if key[:1].isdigit() and ")" not in key:
        return f'"{key}" follows a comma. Write decimals with a point, not a comma.'
    if ":" in key or "=" in key:
        return f'"{key}" has no value. Write "key: value", with a space after the colon.'
    return f'YAML cuts a value in braces at each comma, here before "{key}". Quote the expression.'
