"""Each feature of JANI, on a model whose answer can be worked out by hand."""

import json
from math import e, exp, pi

import pytest
from pytest import approx

import rarecli


def op(name, *operands):
    keys = {1: ["exp"], 2: ["left", "right"], 3: ["if", "then", "else"]}[len(operands)]
    return {"op": name, **dict(zip(keys, operands, strict=True))}


def whole(name, high=9, start=0):
    bounds = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": high}
    return {"name": name, "type": bounds, "initial-value": start}


def transient(name, first=0):
    kind = "bool" if isinstance(first, bool) else "real"
    return {"name": name, "type": kind, "transient": True, "initial-value": first}


def sets(**values):
    return [{"ref": name, "value": value} for name, value in values.items()]


def to(location="l", chance=1, **values):
    return {"location": location, "probability": {"exp": chance}, "assignments": sets(**values)}


def edge(*destinations, source="l", guard=True, rate=None, **more):
    timed = {} if rate is None else {"rate": {"exp": rate}}
    return {
        "location": source,
        "guard": {"exp": guard},
        "destinations": destinations,
        **timed,
        **more,
    }


def automaton(*edges, name="a", locations=("l",), **more):
    places = [each if isinstance(each, dict) else {"name": each} for each in locations]
    first = [places[0]["name"]]
    return {"name": name, "locations": places, "initial-locations": first, "edges": edges, **more}


def model(*automata, kind="dtmc", elements=None, syncs=(), asked=None, **more):
    elements = [{"automaton": name} for name in elements or [each["name"] for each in automata]]
    values = {"op": "filter", "fun": "values", "states": {"op": "initial"}, "values": asked}
    document = {
        "jani-version": 1,
        "name": "test",
        "type": kind,
        "actions": [{"name": "go"}, {"name": "other"}],
        "variables": [whole("x")],
        "automata": automata,
        "system": {"elements": elements, "syncs": [{"synchronise": each} for each in syncs]},
        "properties": [{"name": "q", "expression": values}] if asked else [],
    }
    return json.loads(json.dumps(document | more))


FIRST = op("=", "x", 0)


def test_an_edge_moves_between_locations_and_a_location_sets_a_transient(files):
    places = ["l", "middle", {"name": "end", "transient-values": sets(done=True)}, "lost"]
    edges = (
        edge(to("middle", 0.3), to("lost", 0.7)),
        edge(to("end", 0.5), to("l", 0.5), source="middle"),
    )
    asked = op("Pmin", op("U", True, "done"))
    document = model(
        automaton(*edges, locations=places), variables=[transient("done", False)], asked=asked
    )
    expected = approx(0.15 / 0.85)
    assert files.value(document, "q") == expected
    assert files.value(document, 'P=? [ F "done" ]') == expected
    assert files.value(document, {"target": "done"}) == expected
    assert files.value(document, {"target": "a_location == 2"}) == expected


def test_synchronised_edges_multiply_their_rates_and_probabilities(files):
    first = automaton(
        edge(to(chance=0.25, x=1), to(chance=0.75, x=2), guard=FIRST, rate=2, action="go"),
        edge(to(x=3), guard=FIRST, rate=100, action="other"),
    )
    second = automaton(edge(to(y=1), rate=3, action="other"), name="b", variables=[whole("y")])
    third = automaton(edge(to(x=4), guard=FIRST, rate=4), name="c")
    document = model(first, second, third, kind="ctmc", syncs=[["go", "other", None]])
    assert files.value(document, "P=? [ F<=0.1 x=1 & y=1 ]") == approx(0.15 * (1 - exp(-1)))


def test_each_use_of_an_automaton_has_its_own_variables(files):
    waits = automaton(edge(to(y=1), guard=op("=", "y", 0), rate=1), variables=[whole("y")])
    document = model(waits, kind="ctmc", elements=["a", "a"])
    assert files.value(document, "P=? [ F<=1 a1_y=1 & a2_y=1 ]") == approx((1 - exp(-1)) ** 2)


def test_enabled_edges_are_chosen_evenly_in_discrete_time(files):
    edges = edge(to(x=1), guard=FIRST), edge(to(chance=0.5, x=1), to(chance=0.5, x=2), guard=FIRST)
    assert files.value(model(automaton(*edges)), "P=? [ X x=1 ]") == approx(0.75)


def test_an_assignment_sees_those_of_a_lower_index_in_any_automaton(files):
    receives = edge(to(x=op("+", "wire", "y"), z="wire"), guard=FIRST, action="go")
    receives["destinations"][0]["assignments"][0]["index"] = 1
    sender = automaton(edge(to(wire=5, y=2), action="go"), name="b")
    variables = [whole("x"), whole("y"), whole("z"), transient("wire", 1)]
    document = model(automaton(receives), sender, syncs=[["go", "go"]], variables=variables)
    assert files.value(document, "P=? [ X x=7 & z=1 & wire=1 ]") == 1


def call(name, *args):
    return {"op": "call", "function": name, "args": args}


def function(name, body, *parameters):
    typed = [{"name": each, "type": "real"} for each in parameters]
    return {"name": name, "type": "real", "parameters": typed, "body": body}


def test_functions_may_call_each_other_and_read_constants_that_parameters_set(files):
    functions = [
        function("share", op("/", "x", "k"), "x"),
        function("rest", op("-", 1, call("share", 1))),
    ]
    moves = edge(to(chance=call("share", 1), x=1), to(chance=call("rest"), x=2), guard=FIRST)
    constants = [
        {"name": "n", "type": "int"},
        {"name": "k", "type": "real", "value": op("*", 2, "n")},
    ]
    document = model(automaton(moves), functions=functions, constants=constants)
    assert files.value(document, "P=? [ X x=1 ]", {"n": 4}) == approx(1 / 8)
    assert files.value(document, "P=? [ X x=1 ]", {"k": 5}) == approx(1 / 5)


def test_a_restriction_may_give_the_one_initial_state(files):
    variables = [{"name": "x", "type": "int"}, {"name": "b", "type": "bool"}]
    start = {"restrict-initial": {"exp": op("∧", op("=", "x", -3), op("¬", "b"))}}
    document = model(automaton(edge(to(x=op("+", "x", 1)))), variables=variables, **start)
    assert files.value(document, "T=? [ F x=2 & !b ]") == approx(5)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        (op("-", op("/", "x", 2), op("*", "x", 3)), -17.5),
        (op("%", "x", 4), 3),
        (op("pow", "x", 2), 49),
        (op("log", op("+", "x", 1), 2), 3),
        (op("-", op("min", "x", 2), op("max", "x", 2)), -5),
        (op("*", op("floor", op("/", "x", -2)), op("ceil", op("/", "x", 2))), -16),
        (op("*", op("trc", op("/", "x", -2)), op("sgn", op("-", 1, "x"))), 3),
        (op("abs", op("-", 1, "x")), 6),
        (op("+", {"constant": "e"}, {"constant": "π"}), e + pi),
        (op("ite", op("⇒", op("≥", "x", 7), op("≠", "x", 7)), 1, 2), 2),
        (op("ite", op("∨", op(">", "x", 7), op("∧", op("≤", "x", 7), op("<", 6, "x"))), 1, 2), 1),
    ],
)
def test_each_jani_operator_evaluates_to_its_defined_value(files, formula, value):
    asked = {"op": "Emin", "exp": formula, "step-instant": 1}
    assert files.value(model(automaton(edge(to(x=7))), asked=asked), "q") == approx(value)


def switch(asked, kind="ctmc"):
    """x goes up at rate 1, which earns 6, and down at rate 2. While up, it earns 3."""
    rates = (1, 2) if kind == "ctmc" else (None, None)
    up = edge(to(x=1), guard=FIRST, rate=rates[0], assignments=sets(r=6))
    down = edge(to(x=0), guard=op("=", "x", 1), rate=rates[1])
    place = {"name": "l", "transient-values": sets(r=op("*", 3, "x"))}
    variables = [whole("x"), transient("r")]
    return model(
        automaton(up, down, locations=[place]), kind=kind, variables=variables, asked=asked
    )


UP = op("=", "x", 1)


def within(path, key="time-bounds", **bounds):
    return op("Pmax", path | {key: {k.replace("_", "-"): v for k, v in bounds.items()}})


@pytest.mark.parametrize(
    ("asked", "kind", "value"),
    [
        (within(op("F", UP), upper=2), "ctmc", 1 - exp(-2)),
        (within(op("G", FIRST), upper=2), "ctmc", exp(-2)),
        (within(op("U", True, UP), lower=1, upper=1), "ctmc", (1 - exp(-3)) / 3),
        (within(op("U", FIRST, FIRST), lower=2), "ctmc", exp(-2)),
        (op("Pmin", op("U", UP, op("=", "x", 1))), "ctmc", 0),
        (within(op("F", UP), "step-bounds", upper=1), "dtmc", 1),
        (within(op("F", UP), "step-bounds", upper=1, upper_exclusive=True), "dtmc", 0),
        (within(op("F", UP), "step-bounds", lower=1, upper=2), "dtmc", 1),
        (within(op("F", UP), "step-bounds", lower=1, upper=2, lower_exclusive=True), "dtmc", 0),
        (op("Smin", UP), "ctmc", 1 / 3),
        (op("Smin", "x"), "ctmc", 1 / 3),
        (op("Smax", "r"), "ctmc", 1 + 4),
        (op("Smax", "r") | {"accumulate": ["time"]}, "ctmc", 1),
        (op("Smax", "r") | {"accumulate": ["steps"]}, "ctmc", 4),
        (op("Smax", 1) | {"accumulate": ["steps"]}, "ctmc", 4 / 3),
        (op("Smax", "r") | {"accumulate": ["steps", "exit"]}, "dtmc", 4.5),
        (op("Emin", "r") | {"time-instant": 1}, "ctmc", 1 - exp(-3)),
        (op("Emin", 1) | {"accumulate": ["time"], "reach": UP}, "ctmc", 1),
        (op("Emin", 1) | {"accumulate": ["steps"], "reach": UP}, "dtmc", 1),
    ],
)
def test_each_kind_of_jani_property_gives_its_exact_value(files, asked, kind, value):
    assert files.value(switch(asked, kind), "q") == approx(value)


def test_prisms_text_finds_a_reward_by_the_name_of_its_variable(files):
    assert files.value(switch(None), 'R{"r"}=? [ S ]') == approx(5)


def test_a_variable_may_have_the_name_of_one_of_prisms_operators(files):
    moves = automaton(edge(to(chance=0.25, R=1), to(chance=0.75, X=1)))
    document = model(moves, variables=[whole("R"), whole("X")])
    assert files.value(document, "P=? [ F<=2 R>0 ]") == approx(1 - 0.75**2)
    assert files.value(document, "P=? [ X<1 U R>0 ]") == approx(0.25)


def test_a_threshold_may_stand_on_either_side(files):
    assert files.row(switch(op(">", op("Smin", UP), 0.3)), "q").property.holds is True
    assert files.row(switch(op(">", 0.3, op("Smin", UP))), "q").property.holds is False


def test_properties_are_listed_as_prism_writes_them(files):
    with pytest.raises(rarecli.InputError, match=r"q  P=\? \[ F\[1,2\] x = 1 \]"):
        rarecli.load(files.write(switch(within(op("U", True, UP), lower=1, upper=2))))


def test_a_long_sum_is_read(files):
    total = "x"
    for _ in range(600):
        total = op("+", total, "x")
    file = files.write(model(automaton(edge(to(x=1))), asked=op("Smin", "here")))
    file.write_text(file.read_text().replace('"here"', json.dumps(total)))
    assert rarecli.exact(rarecli.load(file, {"event.property": "q"})).rows[0].estimate == approx(
        601
    )


PLAIN = automaton(edge(to(x=1)))
LOCATED = automaton(edge(to(x="r")), locations=[{"name": "l", "transient-values": sets(r=1)}])


@pytest.mark.parametrize(
    ("document", "there", "message"),
    [
        (model(PLAIN, kind="mdp"), '"mdp"', 'the model type "mdp" is not supported'),
        (model(PLAIN, kind="ma"), '"ma"', 'the model type "ma" is not supported'),
        (model(PLAIN, kind="pta"), '"pta"', 'the model type "pta" is not supported'),
        (model(PLAIN, features=["x-passing"]), "features", '"x-passing" is not supported'),
        (model(PLAIN, variables=[{"name": "x", "type": "int"}]), "{", "several initial states"),
        (model(PLAIN | {"initial-locations": ["l", "l"]}), "initial-loc", "several initial states"),
        (model(PLAIN, variables=[{"name": "x", "type": "clock"}]), "{", '"clock" is not supported'),
        (model(PLAIN, variables=[whole("x") | {"type": "real"}]), "{", "a real variable that"),
        (model(PLAIN, variables=[{"name": "x", "type": {"kind": "array"}}]), "{", '"array" is not'),
        (model(automaton(edge(to(), priority={"exp": 1}))), "priority", '"priority" is not supp'),
        (model(automaton(edge(to(x={"op": "nondet"})))), "nondet", "a nondeterministic choice"),
        (model(automaton(edge(to(x={"distribution": "Poisson"})))), "{", "from a distribution"),
        (
            model(automaton(edge(to(x=op("tan", 1))))),
            "tan",
            'the operator ("tan") is not supported',
        ),
        (model(automaton(edge(to(x="nobody")))), "nobody", 'unknown name "nobody"'),
        (model(automaton(edge(to("nowhere")))), "{", 'there is no location "nowhere"'),
        (model(automaton(edge(to(chance=0.4)))), "{", "the probabilities sum to 0.4"),
        (model(automaton(edge(to(), rate=2))), "rate", 'the key "rate" is not supported'),
        (model(PLAIN, kind="ctmc"), "{", "an edge of a ctmc needs a rate"),
        (model(automaton(edge(to(), action="go"))), "{", "an action in a system with no `syncs`"),
        (model(PLAIN, syncs=[["go", "go"]]), "{", "an action or null for each automaton"),
        (model(LOCATED, variables=[whole("x"), transient("r")]), "{", "that a location sets"),
        (
            model(automaton(edge(to(x=call("f")))), functions=[function("f", call("f"))]),
            "{",
            "defined by itself",
        ),
        (switch(op("Pmin", op("F", op(">", op("Pmin", op("F", UP)), 0)))), "Pmin", "a nested or"),
        (switch(op("Pmin", op("F", op("G", UP)))), '"G"', "a nested or combined property"),
        (switch(op("∀", op("F", UP))), "{", "a path quantifier"),
        (switch(op("-", 1, op("Smin", UP))), "{", "a formula around a property"),
        (switch(op("Pmin", op("F", UP) | {"reward-bounds": []})), "{", "a bound on a reward"),
        (switch(within(op("F", UP), "step-bounds", upper=1)), "step-bounds", "is not supported"),
        (switch(op("Emin", 1) | {"accumulate": ["time"], "time-instant": 1}), "{", "a cumulative"),
        (switch(op("Emin", "r") | {"accumulate": ["time"], "reach": FIRST}), "{", "until a target"),
        (switch(op("Emin", 1) | {"accumulate": ["steps"], "reach": UP}), "{", "until a target"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named_with_its_line(files, document, there, message):
    complaint = files.complaint(document, "q" if document["properties"] else "P=? [ F x=1 ]")
    name, line, _ = complaint.split(":", 2)
    assert name == "model.jani" and message in complaint
    assert there in (files.path / name).read_text(encoding="utf-8").splitlines()[int(line) - 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"jani-version": 1,\n"type": dtmc}', "model.jani:2: this is not JSON"),
        ('[\n{"a": 1, "a": 2}]', "model.jani:2: a key is given twice"),
        ("\n", "model.jani:1: the file is empty"),
        ("{}", "model.jani:1: this is not JANI"),
        ("[" * 100_000, "nested too deep"),
    ],
    ids=["syntax", "twice", "empty", "other", "deep"],
)
def test_a_file_that_is_no_jani_is_explained(tmp_path, text, message):
    (tmp_path / "model.jani").write_text(text)
    with pytest.raises(rarecli.InputError, match=message):
        rarecli.load(tmp_path / "model.jani")


@pytest.mark.parametrize(("dividend", "divisor", "rest"), [(7, -3, 1), (-7, -3, 2), (-7, 3, 2)])
def test_a_remainder_is_euclidean(files, dividend, divisor, rest):
    for written in (divisor, op("+", "x", divisor)):
        document = model(automaton(edge(to(x=op("%", dividend, written)), guard=FIRST)))
        assert files.value(document, f"P=? [ X x={rest} ]") == 1


def test_a_remainder_by_0_in_a_guard_ends_the_run(files):
    document = model(automaton(edge(to(x=1), guard=op("=", op("%", 7, "x"), 1))))
    assert "the divisor 0" in files.complaint(document, "P=? [ F x=1 ]", kind=rarecli.RunError)
