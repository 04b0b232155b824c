"""Parse SBML by handing libSBML a sanitised copy: no document type, no notes, no deep nesting.

libSBML expands entities and recurses without a limit, so it never sees the original. Each tag of
the copy stands on the line where the original's begins. What libSBML would misread without an error
is refused here.
"""

import re
from dataclasses import dataclass
from typing import Any
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from rarecli.config.model_sections import MAX_TRANSITIONS
from rarecli.errors import InputError
from rarecli.formats.files import ModelFile
from rarecli.formats.limits import too_many_transitions
from rarecli.formats.sbml.packages import Packages

try:
    import libsbml as libsbml
except ImportError:
    libsbml = None

_PROSE = ("notes", "annotation", "annotation-xml", "message")
"""The elements that hold only notes or metadata, which the copy leaves out."""
_MAX_DEPTH = 200
"""The limit on the depth to which XML elements are nested."""
_MAX_FORMULA_ELEMENTS = 5000
"""The limit on the number of XML elements in one formula."""
_CORE = re.compile(r"http://www\.sbml\.org/sbml/level(2(/version[2-5])?|3/version[12]/core)")
"""The XML namespaces of the supported levels and versions of SBML."""
_REAL = r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?"
"""The pattern of a real number in MathML."""
_INTEGER = r"[-+]?[0-9]+(\.0*)?"
"""The pattern of an integer in MathML, which may end in a point and zeros."""
_SEPARATOR = "<sep/>"
"""The element between the two parts of a rational number, or of one in e-notation."""
_NUMBERS = {
    "real": (_REAL, "1.5 or 2e-3"),
    "integer": (_INTEGER, "15"),
    "rational": (rf"{_INTEGER}( *{_SEPARATOR} *{_INTEGER})?", f"1 {_SEPARATOR} 2"),
    "e-notation": (rf"{_REAL}( *{_SEPARATOR} *{_INTEGER})?", f"1.5 {_SEPARATOR} -3"),
}
"""For each type of <cn>, the pattern of its content and an example."""


def sbml_document(file: ModelFile) -> Any:
    """Return libSBML's document for the file, or raise at the file's first error.

    The document owns every object that is read from it, so it must outlive them.
    """
    if libsbml is None:
        raise InputError(
            f"{file.name}: reading SBML needs libSBML. Install rarecli with its extra `sbml`, or "
            "run: pip install python-libsbml"
        )
    document = libsbml.readSBMLFromString(_Sanitiser(file.name).sanitise(file.text))
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and error.getPackage() in ("", "core"):
            detail = error.getMessage().partition("Reference:")[2].partition("\n")[2]
            text = " ".join(f"{error.getShortMessage().rstrip('.')}. {detail}".split())
            raise InputError(f"{file.name}:{max(error.getLine(), 1)}: invalid SBML: {text[:400]}")
    if document.getModel() is None:
        raise InputError(f"{file.name}:{document.getLine()}: there is no <model>.")
    return document


@dataclass
class _NumberElement:
    """A <cn> element. libSBML reads its longest prefix that is a number, so "1,5" would be 1."""

    place: str
    attributes: dict[str, str]
    content: str = ""

    def check(self) -> None:
        """Raise unless the whole content is a number in base 10 of the element's type."""
        kind, text = self.attributes.get("type", "real").strip(), " ".join(self.content.split())
        if self.attributes.get("base", "10").strip() != "10":
            raise InputError(f"{self.place}: a number in another base than 10 is not supported.")
        if kind in _NUMBERS and not re.fullmatch(_NUMBERS[kind][0], text):
            raise InputError(
                f'{self.place}: "{text[:60]}" is not a number of the type "{kind}", such as '
                f"{_NUMBERS[kind][1]}. Write decimals with a point, and no thousands separator."
            )


class _Sanitiser:
    """The writer of the sanitised copy of one file, driven by the events of an XML parser."""

    def __init__(self, name: str) -> None:
        self.name, self.line = name, 1
        self.parts = ['<?xml version="1.0" encoding="UTF-8"?>']
        self.open_elements: list[str] = []
        """The names of the elements that enclose the parser's position, outermost first."""
        self.reactions = 0
        self.formula_elements = 0
        """The number of elements in the current formula. libSBML nests a long sum in pairs, so a
        formula's length is a depth too."""
        self.skipped_depth = 0
        """The depth inside an element that the copy leaves out, or 0 outside any."""
        self.packages = Packages({})
        self.number: _NumberElement | None = None
        self.parser = expat.ParserCreate()
        self.parser.StartDoctypeDeclHandler = self._document_type
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text

    def sanitise(self, text: str) -> str:
        """Return the sanitised copy of the XML text."""
        # The text is decoded already, so the encoding that it declares no longer applies.
        text = re.sub(r"\A\s*<\?xml\s[^>]*>", lambda found: "\n" * found[0].count("\n"), text)
        try:
            self.parser.Parse(text, True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            raise InputError(f"{self.name}:{error.lineno}: invalid XML: {cause}.") from None
        return "".join(self.parts)

    @property
    def _place(self) -> str:
        return f"{self.name}:{self.parser.CurrentLineNumber}"

    def _error(self, message: str) -> InputError:
        return InputError(f"{self._place}: {message}")

    def _document_type(self, *_: object) -> None:
        raise self._error(
            "a document type (DOCTYPE) is not supported, as XML entities are never expanded or "
            "fetched. SBML needs none."
        )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        """Check an opening tag against the limits and the packages, and copy it or skip it."""
        prefix, _, name = tag.rpartition(":")
        if not self.open_elements:
            self._check_root(name, attributes.get(f"xmlns:{prefix}".rstrip(":"), ""), attributes)
            self.packages = Packages(attributes)
            attributes = self.packages.stripped(attributes)
        if not self.skipped_depth:
            self.packages.enter(attributes)
        if self.skipped_depth or name in _PROSE or self.packages.is_inert(tag):
            self.skipped_depth += 1
            return
        for used in (tag, *(key for key in attributes if ":" in key)):
            if package := self.packages.package_of(used):
                raise self._error(
                    f'"{used[:60]}" is of the SBML package "{package}", which is not supported.'
                )
        if name == "reaction":
            self.reactions += 1
            if self.reactions > MAX_TRANSITIONS:
                raise too_many_transitions(self._place, "this reaction")
        self.formula_elements = self.formula_elements + 1 if "math" in self.open_elements else 0
        self.open_elements.append(name)
        if len(self.open_elements) > _MAX_DEPTH:
            raise self._error(f"elements are nested more than {_MAX_DEPTH} deep.")
        if self.formula_elements > _MAX_FORMULA_ELEMENTS:
            raise self._error(
                f"this formula has over {_MAX_FORMULA_ELEMENTS:,} elements, which is the limit."
            )
        if self.number:
            self.number.content += f"<{name}/>"
        elif name == "cn":
            self.number = _NumberElement(self._place, attributes)
        written = "".join(f" {key}={quoteattr(value)}" for key, value in attributes.items())
        self.parts += ["\n" * (self.parser.CurrentLineNumber - self.line), f"<{tag}{written}>"]
        self.line = self.parser.CurrentLineNumber

    def _check_root(self, name: str, namespace: str, attributes: dict[str, str]) -> None:
        if name != "sbml":
            raise self._error(f"expected an <sbml> element, found <{name[:60]}>.")
        if attributes.get("level") == "1":
            raise self._error("SBML level 1 is not supported. Convert the file to level 2 or 3.")
        if not _CORE.fullmatch(namespace):
            raise self._error(f'"{namespace[:80]}" is not the namespace of SBML level 2 or 3.')

    def _end(self, tag: str) -> None:
        if self.skipped_depth <= 1:
            self.packages.leave()
        if self.skipped_depth:
            self.skipped_depth -= 1
            return
        if self.open_elements.pop() == "cn" and self.number:
            self.number.check()
            self.number = None
        self.parts.append(f"</{tag}>")

    def _text(self, text: str) -> None:
        if self.skipped_depth:
            return
        if self.number:
            self.number.content += text
        elif (
            text.strip()
            and "math" in self.open_elements
            and self.open_elements[-1] not in ("ci", "csymbol")
        ):
            raise self._error(
                f'unexpected text "{text.strip()[:60]}" in <{self.open_elements[-1]}>. '
                "In MathML a number stands in <cn>, and a name in <ci>."
            )
        self.parts.append(escape(text.replace("\n", " ")))
