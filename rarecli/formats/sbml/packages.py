"""Tell which parts of an SBML file belong to a package that could change the model's meaning."""

import re
from collections.abc import Mapping

_COMP = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d/comp/version\d")
"""The XML namespace of comp, SBML's package for hierarchical composition of models."""
_INERT = ("listOfPorts", "listOfModelDefinitions", "listOfExternalModelDefinitions")
"""The lists of the package comp that take effect only through a submodel."""


class Packages:
    """The required packages of a file, and the XML namespaces at the present element."""

    def __init__(self, root: Mapping[str, str]) -> None:
        self._scopes = [_declared_namespaces(root)]
        self._names = {
            self._namespace(key): key.partition(":")[0][:60]
            for key, value in root.items()
            if key.endswith(":required") and value.strip() in ("true", "1")
        }

    def enter(self, attributes: Mapping[str, str]) -> None:
        """Open the scope of an element, with the XML namespaces that its attributes declare."""
        self._scopes.append(self._scopes[-1] | _declared_namespaces(attributes))

    def leave(self) -> None:
        """Close the scope of the innermost element."""
        self._scopes.pop()

    def package_of(self, name: str) -> str | None:
        """Return the required package of an element or a prefixed attribute, or None.

        The package comp counts as required whether or not the file says so.
        """
        namespace = self._namespace(name)
        return "comp" if _COMP.fullmatch(namespace) else self._names.get(namespace)

    def is_inert(self, tag: str) -> bool:
        """Return whether this is an element of a required package that can safely be left out."""
        return self.package_of(tag) == "comp" and tag.rpartition(":")[2] in _INERT

    def stripped(self, root: Mapping[str, str]) -> dict[str, str]:
        """Return the attributes of <sbml>, without those that declare a required package."""
        return {
            key: value
            for key, value in root.items()
            if not self.package_of(f"{key[6:]}:" if key.startswith("xmlns:") else key)
        }

    def _namespace(self, name: str) -> str:
        prefix = name.rpartition(":")[0]
        return self._scopes[-1].get(prefix, prefix)


def _declared_namespaces(attributes: Mapping[str, str]) -> dict[str, str]:
    """Return the XML namespace of each prefix that the attributes declare. The default has none."""
    names = ((key.partition(":"), value) for key, value in attributes.items())
    return {prefix: value for (head, _, prefix), value in names if head == "xmlns"}
