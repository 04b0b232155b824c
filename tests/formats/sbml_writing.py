"""Write small SBML files from infix formulas, an element to a line."""

import libsbml

import rarecli

_NAMESPACES = {
    (2, 1): "level2",
    (2, 4): "level2/version4",
    (3, 1): "level3/version1/core",
    (3, 2): "level3/version2/core",
}


NO_MATH = "no math"


def math(formula):
    if formula == NO_MATH:
        return ""
    if formula.startswith("<"):
        return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{formula}</math>'
    text = libsbml.writeMathMLToString(libsbml.parseL3Formula(formula))
    return " ".join(text.partition("?>")[2].split())


def tag(name, *inner, **attributes):
    words = {True: "true", False: "false"}
    written = "".join(
        f' {key}="{words[value] if isinstance(value, bool) else value}"'
        for key, value in attributes.items()
        if value is not None
    )
    return f"<{name}{written}>{''.join(inner)}</{name}>"


def listed(name, items):
    return tag(f"listOf{name}", *items) if items else ""


def species(name, amount=0, **attributes):
    usual = {"hasOnlySubstanceUnits": True, "boundaryCondition": False, "constant": False}
    given = {"id": name, "compartment": "cell", "initialAmount": amount} | usual | attributes
    return "Species", tag("species", **given)


def parameter(name, value=None, constant=True):
    return "Parameters", tag("parameter", id=name, value=value, constant=constant)


def reaction(name, scheme, law, local=None, **attributes):
    """`scheme` is like "2 A + B -> C". A count that is a name is the reference's identifier."""

    def side(text):
        for part in filter(None, map(str.split, text.split("+"))):
            count = part[0] if len(part) > 1 else "1"
            given = {"id": count} if count.isidentifier() else {"stoichiometry": count}
            yield tag("speciesReference", species=part[-1], constant="id" not in given, **given)

    used, made = ([*side(text)] for text in scheme.split("->"))
    own = [tag("localParameter", id=key, value=value) for key, value in (local or {}).items()]
    kinetics = tag("kineticLaw", math(law), listed("LocalParameters", own)) if law else ""
    inner = listed("Reactants", used), listed("Products", made), kinetics
    return "Reactions", tag("reaction", *inner, **{"id": name, "reversible": False} | attributes)


def rule(name, formula, kind="assignmentRule"):
    return "Rules", tag(kind, math(formula), variable=name)


def initially(name, formula):
    return "InitialAssignments", tag("initialAssignment", math(formula), symbol=name)


def function(name, formula):
    return "FunctionDefinitions", tag("functionDefinition", math(formula), id=name)


def event(name, trigger, sets, priority=None, delay=None, before=True, persistent=True, early=True):
    inner = [tag("trigger", math(trigger), initialValue=before, persistent=persistent)]
    inner += [tag(k, math(str(v))) for k, v in [("priority", priority), ("delay", delay)] if v]
    assignments = [tag("eventAssignment", math(str(v)), variable=k) for k, v in sets.items()]
    inner.append(listed("EventAssignments", assignments))
    return "Events", tag("event", *inner, id=name, useValuesFromTriggerTime=early)


def sbml(*parts, size=1, level=(3, 2), fixed_size=True, **attributes):
    cell = tag("compartment", id="cell", size=size, constant=fixed_size)
    parts = [("Compartments", cell), *parts]
    lists = ["FunctionDefinitions", "Compartments", "Species", "Parameters", "InitialAssignments"]
    lists += ["Rules", "Constraints", "Reactions", "Events"]
    body = [listed(name, [f"\n{text}" for kind, text in parts if kind == name]) for name in lists]
    namespace = f"http://www.sbml.org/sbml/{_NAMESPACES[level]}"
    model = tag("model", *body, **attributes)
    root = tag("sbml", model, xmlns=namespace, level=level[0], version=level[1])
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{root}\n'


def loaded(folder, text, event=None, **settings):
    (path := folder / "m.xml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return rarecli.load(path, {"event": event or {"value": "X", "at": 1}, **settings})
