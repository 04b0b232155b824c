"""Warn of a species whose declared unit is not one molecule, as amounts are read as molecules."""

import math
from collections.abc import Iterable
from typing import Any

from rarecli.formats.sbml.document import libsbml

_AVOGADRO = 6.02214076e23
"""The number of molecules in a mole."""
_LOG_MOLECULES = {
    **dict.fromkeys(("item", "dimensionless"), 0.0),
    **dict.fromkeys(("mole", "avogadro"), math.log10(_AVOGADRO)),
}
"""For each base unit that is a count, log10 of the number of molecules in it."""
_LOG_TOLERANCE = 1e-3
"""How far from 0 log10 of a unit's molecules may be for it to count as one molecule. Files define
one molecule as a fraction of a mole, with few digits of Avogadro's number."""


def units_warning(file: str, model: Any, names: Iterable[str]) -> str | None:
    """Return a warning for the first named species whose unit is known and is not one molecule.

    Return None if there is no such species.
    """
    for species in filter(None, map(model.getSpecies, names)):
        unit = species.getSubstanceUnits() or model.getSubstanceUnits()
        if not unit and model.getLevel() < 3:
            unit = "substance"
        if description := _describe_unit(unit, model):
            return (
                f'{file}:{species.getLine()}: the amount of "{species.getId()}" is in '
                f"{description}, but is read as a number of molecules. If the file means "
                'molecules, declare the unit "item". Otherwise rescale its amounts and laws, as '
                "this answers another question."
            )
    return None


def _describe_unit(unit: str, model: Any) -> str | None:
    """Return the unit in words, or None if it is one molecule or is not declared."""
    if (definition := model.getUnitDefinition(unit)) is None:
        if unit == "substance" and model.getLevel() < 3:
            return "moles, the default of SBML level 2"
        return None if not unit or _LOG_MOLECULES.get(unit) == 0 else f'the unit "{unit[:60]}"'
    log_molecules = 0.0
    for part in definition.getListOfUnits():
        base = _LOG_MOLECULES.get(libsbml.UnitKind_toString(part.getKind()))
        if base is None or not part.getMultiplier() > 0:
            return f'the unit "{unit[:60]}"'
        factor = base + part.getScale() + math.log10(part.getMultiplier())
        log_molecules += part.getExponentAsDouble() * factor
    if abs(log_molecules) < _LOG_TOLERANCE:
        return None
    size = f" of {10**log_molecules:.3g} molecules" if abs(log_molecules) < 300 else ""
    return f'the unit "{unit[:60]}"{size}'
