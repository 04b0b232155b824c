"""Tell which parts of an SBML file belong to a package that could change the model's meaning."""

import re
from collections.abc import Mapping

_COMP = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d/comp/version\d")
_INERT = ("listOfPorts", "listOfModelDefinitions", "listOfExternalModelDefinitions")
"""The lists of the package comp that take effect only through a submodel."""


class Packages:
    """The required packages of a file, and the XML namespaces at the present element."""

    def __init__(self, root: Mapping[str, str]) -> None:
        self._scopes = [_declared(root)]
        self._names = {
            self._namespace(key): key.partition(":")[0][:60]
            for key, value in root.items()
            if key.endswith(":required") and value.strip() in ("true", "1")
        }

    def enter(self, attributes: Mapping[str, str]) -> None:
        self._scopes.append(self._scopes[-1] | _declared(attributes))

    def leave(self) -> None:
        self._scopes.pop()

    def of(self, name: str) -> str | None:
        """The required package to which an element, or an attribute with a prefix, belongs."""
        namespace = self._namespace(name)
        return "comp" if _COMP.fullmatch(namespace) else self._names.get(namespace)

    def is_inert(self, tag: str) -> bool:
        """Whether the model means the same without this element of a required package."""
        return self.of(tag) == "comp" and tag.rpartition(":")[2] in _INERT

    def stripped(self, root: Mapping[str, str]) -> dict[str, str]:
        """The attributes of <sbml>, without those that declare a required package."""
        return {
            key: value
            for key, value in root.items()
            if not self.of(f"{key[6:]}:" if key.startswith("xmlns:") else key)
        }

    def _namespace(self, name: str) -> str:
        prefix = name.rpartition(":")[0]
        return self._scopes[-1].get(prefix, prefix)


def _declared(attributes: Mapping[str, str]) -> dict[str, str]:
    """The namespace of each prefix that the attributes declare. The default one has no prefix."""
    names = ((key.partition(":"), value) for key, value in attributes.items())
    return {prefix: value for (head, _, prefix), value in names if head == "xmlns"}
