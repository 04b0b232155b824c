"""Amounts are read as molecules, and a file that declares another unit gets a warning."""

import pytest

import rarecli
from rarecli.cli.checking import show_check
from tests.formats.sbml_writing import loaded, math, reaction, sbml, species, tag


def with_unit(text, name, kind, scale=0, multiplier=1):
    unit = tag("unit", kind=kind, scale=scale, multiplier=multiplier, exponent=1)
    units = tag("listOfUnitDefinitions", tag("unitDefinition", tag("listOfUnits", unit), id=name))
    return text.replace("<listOfCompartments>", f"{units}<listOfCompartments>")


def level_three(own=None, of_model=None):
    parts = species("X", 3, substanceUnits=own), reaction("decay", "X ->", "X")
    return sbml(*parts, substanceUnits=of_model)


_DECAY = tag("listOfReactants", tag("speciesReference", species="X")), tag("kineticLaw", math("X"))
LEVEL_TWO = sbml(species("X", 3), ("Reactions", tag("reaction", *_DECAY, id="r")), level=(2, 4))


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        (with_unit(LEVEL_TWO, "substance", "mole", -9), '"substance" of 6.02e+14 molecules'),
        (LEVEL_TWO, "moles, the default of SBML level 2"),
        (level_three("mole"), '"mole"'),
        (level_three(of_model="gram"), '"gram"'),
        (with_unit(level_three("thousand"), "thousand", "item", 3), "1e+03 molecules"),
        (with_unit(LEVEL_TWO, "substance", "item"), None),
        (with_unit(level_three("one"), "one", "mole", -24, 1.66), None),
        (level_three("item", of_model="mole"), None),
        (level_three(), None),
    ],
    ids=lambda value: "" if "<" in str(value) else None,
)
def test_a_unit_other_than_one_molecule_gets_a_warning(tmp_path, text, unit):
    (row,) = rarecli.exact(loaded(tmp_path, text)).rows
    assert row.trusted and [each.code for each in row.warnings] == ["units_ignored"] * bool(unit)
    assert all(unit in each.message and "m.xml:4: " in each.message for each in row.warnings)


def test_run_and_check_both_warn_of_a_unit_other_than_one_molecule(tmp_path, capsys):
    experiment = loaded(tmp_path, level_three("mole"), budget={"relative_error": 0.1}, seed=1)
    (row,) = rarecli.run(experiment, workers=1).rows
    assert row.trusted and "units_ignored" in [each.code for each in row.warnings]
    show_check(experiment, as_json=False)
    assert 'is in the unit "mole"' in " ".join(capsys.readouterr().out.split())
