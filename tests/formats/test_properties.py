"""PRISM's properties, against sums over all paths and against matrix exponentials."""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

import rarecli
from tests.formats.test_jani import automaton, edge, model, op, to, whole

STEP = np.array(
    [[0.2, 0.5, 0.2, 0.1], [0.3, 0.1, 0.2, 0.4], [0.6, 0, 0.1, 0.3], [0.25, 0.25, 0.5, 0]]
)
RATES = 2 * (STEP - np.eye(4))
A, B = np.array([1, 1, 0, 0]), np.array([0, 1, 1, 0])
"""Each state is one of the four combinations of the labels."""


def chain(kind, start=0):
    scale = 1 if kind == "dtmc" else 2
    sums = (" + ".join(f"{scale * p}: (x'={j})" for j, p in enumerate(row)) for row in STEP)
    commands = "".join(f"[{'hop' * (i == 1)}] x={i} -> {each};\n" for i, each in enumerate(sums))
    return f"""{kind} module m x: [0..3] init {start};\n{commands} endmodule
    label "a" = x<2; label "b" = x=1 | x=2;
    rewards "size" true: x; x=3: 0.5; endrewards
    rewards "hops" [hop] true: 3; [] x=3: 1; x=0: 2; endrewards
    rewards "time" true: 1; endrewards"""


def until(path, left, right, low, high):
    return any(right[path[k]] and all(left[x] for x in path[:k]) for k in range(low, high + 1))


PATHS = {
    'X "b"': lambda p: B[p[1]],
    'F<=3 "b"': lambda p: any(B[x] for x in p),
    'F<3 "b"': lambda p: any(B[x] for x in p[:3]),
    'F=2 "b"': lambda p: B[p[2]],
    'F[2,3] "b"': lambda p: B[p[2]] or B[p[3]],
    'G<=3 "a"': lambda p: all(A[x] for x in p),
    'G[2,3] "a"': lambda p: A[p[2]] and A[p[3]],
    '"a" U<=0 "b"': lambda p: B[p[0]],
    '"a" U<=3 "b"': lambda p: until(p, A, B, 0, 3),
    '"a" U[1,3] "b"': lambda p: until(p, A, B, 1, 3),
    '"a" U[2,2] "b"': lambda p: until(p, A, B, 2, 2),
    '"a" W<=3 "b"': lambda p: until(p, A, B, 0, 3) or all(A[x] for x in p),
    '"a" R<=3 "b"': lambda p: not until(p, 1 - A, 1 - B, 0, 3),
}


@pytest.mark.parametrize("formula", PATHS)
def test_a_path_formula_in_discrete_time_holds_of_the_right_paths(files, formula):
    for start in range(4):
        paths = [(start, *rest) for rest in product(range(4), repeat=3)]
        chance = sum(STEP[p[:-1], p[1:]].prod() for p in paths if PATHS[formula](p))
        assert files.value(chain("dtmc", start), f"P=? [ {formula} ]") == approx(chance, abs=1e-12)


def after(time, moving=(1, 1, 1, 1)):
    return expm(RATES * np.array(moving)[:, None] * time)


TIMED = {
    'F<=0.7 "b"': after(0.7, 1 - B) @ B,
    'F[0.7,0.7] "b"': after(0.7) @ B,
    'F[0.4,0.7] "b"': after(0.4) @ after(0.3, 1 - B) @ B,
    'G<=0.7 "a"': after(0.7, A) @ A,
    '"a" U "b"': after(100, A * (1 - B)) @ B,
    '"a" U<=0.7 "b"': after(0.7, A * (1 - B)) @ B,
    '"a" U>=0.4 "b"': after(0.4, A) @ (A * (after(100, A * (1 - B)) @ B)),
    '"a" U[0.4,0.7] "b"': after(0.4, A) @ (A * (after(0.3, A * (1 - B)) @ B)),
}


@pytest.mark.parametrize("formula", TIMED)
def test_a_path_formula_in_continuous_time_has_its_probability(files, formula):
    found = [files.value(chain("ctmc", start), f"P=? [ {formula} ]") for start in range(4)]
    assert found == approx(TIMED[formula], abs=1e-7)


@pytest.mark.parametrize(("kind", "speed"), [("dtmc", 1), ("ctmc", 2)])
def test_steady_state_and_reward_properties_give_their_exact_values(files, kind, speed):
    model, share, size = chain(kind), after(100)[0], np.array([0, 1, 2, 3.5])
    at_two = (STEP @ STEP if kind == "dtmc" else after(2))[0]
    steps = np.linalg.solve(np.eye(3) - STEP[:3, :3], np.ones(3))[0]
    expected = {
        'S=? [ "b" ]': share @ B,
        "R=? [ I=2 ]": at_two @ size,
        'R{"size"}=? [ S ]': share @ size,
        "R{2}=? [ S ]": share @ [2, 3 * speed, 0, speed],
        'R{"time"}=? [ F x=3 ]': steps / speed,
        'R{"time"}=? [ F true ]': 0,
        "T=? [ F x=3 ]": steps / speed,
        'filter(max, S=? [ "b" ], "init")': share @ B,
        'Pmin=? [ F[2,2] "b" ]': at_two @ B,
    }
    assert {asked: files.value(model, asked) for asked in expected} == approx(expected)


@pytest.mark.parametrize(
    "asked", ['P=? [ F<=2 "b" ]', 'P=? [ G<=2 "a" ]', 'P=? [ F=2 "b" ]', 'S=? [ "b" ]']
)
@pytest.mark.parametrize(("kind", "start"), list(product(["dtmc", "ctmc"], [0, 2])))
def test_both_sides_of_a_property_add_up_to_1(files, asked, kind, start):
    direct, other = (
        files.row(chain(kind, start), {"property": asked, "complement": side})
        for side in (False, True)
    )
    assert direct.estimate + other.estimate == approx(1)
    assert other.property.complement and other.property.value == approx(direct.estimate, abs=1e-7)


RUIN = """dtmc module m x: [0..20] init 1;
[] x>0 & x<20 -> 1/11: (x'=x+1) + 10/11: (x'=x-1); endmodule"""
WIN = 9 / (10**20 - 1)


def test_globally_of_a_safe_condition_keeps_its_rare_complement(files):
    row = files.row(RUIN, "P=? [ G x<20 ]")
    assert row.estimate == approx(WIN, rel=1e-9, abs=0) and row.property.complement
    assert row.question.endswith("That is the complement of P=? [ G x<20 ].")
    assert "the property is 1 - 9.000000e-20" in repr(row)


@pytest.mark.parametrize(
    ("asked", "holds"),
    [
        ("P>8e-20 [ F x=20 ]", True),
        ("P>=1e-19 [ F x=20 ]", False),
        ("P<1e-19 [ F x=20 ]", True),
        ("P>9e-20 [ F x=20 ]", None),
        ("P>0 [ F x=20 ]", True),
        ("P<=0 [ F<=5 x=20 ]", True),
        ("P>=1 [ G x<20 ]", False),
        ("P>0.999 [ G x<20 ]", True),
        ("P>=1 [ F x=0 | x=20 ]", True),
        ("P>=1 [ F x=0 ]", None),
    ],
)
def test_a_threshold_is_decided_only_where_rounding_cannot_be_the_reason(files, asked, holds):
    assert files.row(RUIN, asked).property.holds is holds


PROPERTIES = """// Of the walk.
const int K; label "high" = x>=K;
"win": P=? [ F x=20 ];
"odd": P=? [ F P>0.5 [ X x=0 ] ]
P=? [ F
  "high" ]
"""


def test_a_file_of_properties_has_names_numbers_constants_and_labels(files):
    assert files.value(RUIN, "win", properties=PROPERTIES) == approx(WIN, rel=1e-9, abs=0)
    assert files.value(RUIN, "3", {"K": 2}) == approx(1 / 11)
    assert files.value(RUIN, {"property": 3}, {"K": 2}) == approx(1 / 11)
    assert files.complaint(RUIN, "3").startswith('model.props:2: the constant "K" has no value')
    assert files.complaint(RUIN, "odd").startswith("model.props:4: a nested or combined property")
    assert 'no property "wim". Did you mean "win"?' in files.complaint(RUIN, "wim")


def test_with_nothing_asked_the_properties_are_listed(files):
    with pytest.raises(
        rarecli.InputError, match=r'win +P=\? \[ F x=20 \]\n.*\n +3 +P=\? \[ F "high'
    ):
        rarecli.load(files.write(RUIN, PROPERTIES))


@pytest.mark.parametrize(
    ("asked", "what"),
    [
        ('P=? [ F P>0.5 [ X "a" ] ]', "a nested or combined property"),
        ('S=? [ P>0.5 [ F "a" ] ]', "a nested or combined property"),
        ('P=? [ F "a" ] / P=? [ F "b" ]', "a nested or combined property"),
        ('1 - P=? [ F "a" ]', "a formula around a property"),
        ('P=? [ G F "a" ]', "a nested path formula (LTL)"),
        ('P=? [ F ("a" & X "b") ]', "a nested path formula (LTL)"),
        ("P=? [ F G x=1 ]", "a nested path formula (LTL)"),
        ("P=? [ G F (x=1) ]", "a nested path formula (LTL)"),
        ('E [ F "a" ]', "a path quantifier"),
        ('P=? [ F^{rew{"size"}<=3} "a" ]', "a bound on a reward"),
        ("R=? [ C<=3 ]", "a cumulative reward"),
        ("R=? [ F x=3 ]", "a reward until a target"),
        ('P=? [ X "a" ]', "X (next) in continuous time"),
        ('filter(max, P=? [ F "a" ], "b")', "a filter over other states"),
        ('filter(count, P>0 [ F "a" ], "init")', "a filter over other states"),
        ('P=? [ F "a" {"b"} ]', "a filter in braces"),
    ],
)
def test_a_property_that_is_not_supported_is_refused_by_name(files, asked, what):
    complaint = files.complaint(chain("ctmc"), asked)
    assert what in complaint and "is not supported" in complaint


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ('P=? [ F<=1.5 "a" ]', "must be a whole number"),
        ('P=? [ F[3,2] "a" ]', "ends before it begins"),
        ('P=? [ F<=x "a" ]', "the time bound depends on the state"),
        ('P>2 [ F "a" ]', "2 is not a probability"),
        ("P=? [ F a ]", 'a is a label, so write it in quotes: "a"'),
        ('R{"sizes"}=? [ S ]', 'no rewards are named "sizes". The model has "size", "hops"'),
        ({"property": 'P=? [ "a" U "b" ]', "complement": True}, "`complement` applies to"),
    ],
)
def test_a_wrong_property_is_explained(files, asked, message):
    assert message in files.complaint(chain("dtmc"), asked)


def test_a_property_needs_a_model_file():
    config = {"model": {"kind": "tandem", "arrival": 1, "service": [2]}}
    with pytest.raises(rarecli.InputError, match="a property needs a model file"):
        rarecli.load(config | {"event": {"property": "P=? [ F x1=3 ]"}})


@pytest.mark.parametrize(
    "name",
    [*"UWRXFGPSTICEA", "Pmax", "Rmin", "init", "endinit", "filter", "min", "int", "rate", "true"],
)
def test_a_variable_may_be_named_like_a_keyword(files, name):
    def counter(name):
        rise = edge(
            to(chance=0.5, **{name: op("+", name, 1)}), to(chance=0.5), guard=op("<", name, 2)
        )
        return model(automaton(rise), variables=[whole(name)])

    for asked in (
        "P=? [ F<=3 @>=2 ]",
        "P=? [ G<=2 @<1 ]",
        "P=? [ X @=1 ]",
        "P=? [ F[2,3] @=1 ]",
        "P=? [ @<=1 U<=3 @>=2 ]",
        "P=? [ @=0 U @=1 ]",
        "P=? [ @<1 W<=2 @>1 ]",
        "P=? [ @>0 R<=2 @<2 ]",
        "T=? [ F @=2 ]",
        'filter(max, P=? [ F=2 min(@, 1)=@ ], "init")',
    ):
        values = [files.value(counter(each), asked.replace("@", each)) for each in (name, "y")]
        assert values[0] == values[1], asked


def test_a_syntax_error_beside_a_name_like_an_operator_is_not_reported_as_ltl(files):
    document = model(automaton(edge(to(U=1))), variables=[whole("U")])
    assert 'unexpected "]"' in files.complaint(document, "P=? [ F<=1 U>= ]")
    assert "(LTL)" in files.complaint(document, "P=? [ F (U=0 U U=1) ]")
