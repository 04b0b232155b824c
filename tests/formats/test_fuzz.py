"""Whatever is done to a file, it is read, or refused with a message that says where."""

import copy
import json
import random
import re

import pytest

import rarecli
from tests.formats.test_jani import (
    UP,
    automaton,
    call,
    edge,
    function,
    model,
    op,
    sets,
    switch,
    to,
    transient,
    whole,
    within,
)

PRISM = """ctmc const int N = 2; const double r = 1/N; const bool on = true;
global g: [0..N]; formula busy = x>0 & on; label "top" = x=N;
module a x: [0..N] init 1; b: bool; n: int;
[go] x<N -> r: (x'=x+1) & (b'=!b) + pow(2, x): (n'=mod(n+1, 3));
[] busy => g=0 -> (busy ? log(N, 2) : floor(r)): (x'=max(0, x-1)) & (g'=round(r)); endmodule
module c = a [x=y, b=d, n=m] endmodule
rewards "w" [go] true: 1; busy: x; endrewards"""
PROPERTIES = """const double T = 2; label "l" = g=1;
"q": filter(max, P>=0.5 [ !"l" U[1,T] "top" ], "init"); R{"w"}=? [ I=T ]; S=? [ b ]"""
WORDS = [
    *("0", "-1", "1e308", "1e999", "9" * 400, "0.5", "1/0", "log(0,0)", "pow(-1,.5)", "mod(1,0)"),
    *("dtmc", "init", "endinit", "t", "F", "G", "W", "X", "C", "func", "min", "<", "=", "^", "{"),
    *('"', '""', "\0", "é", "\n", "//", "'", "(" * 3000, "-" * 3000),
]
VALUES = [None, True, 0, -1, 0.5, 1e308, float("nan"), "", "t", "a b", "x[1]", '"', [], {}, [[]]]


def outcome(file, asked):
    try:
        rarecli.load(file, {"event.property": asked})
    except rarecli.InputError as error:
        assert re.match(r".*model\.\w+:|--set: ", str(error)), error
        return "refused"
    return "read"


def damaged_text(text, rng):
    pieces = re.findall(r'"\w*"|\w+\'?|\s+|->|\.\.|.', text)
    for _ in range(rng.choice([1, 1, 2])):
        at = rng.randrange(len(pieces))
        alike = [piece for piece in pieces if piece[:1].isalnum() == pieces[at][:1].isalnum()]
        pieces[at] = rng.choice(rng.choice([WORDS, alike, alike, [""]]))
    return "".join(pieces)


def slots(value):
    keys = value if isinstance(value, dict) else range(len(value) if isinstance(value, list) else 0)
    for key in keys:
        yield value, key
        yield from slots(value[key])


def damaged_document(document, rng):
    document = copy.deepcopy(document)
    for _ in range(rng.choice([1, 1, 2])):
        places = list(slots(document))
        holder, key = rng.choice(places)
        alike = [each[k] for each, k in places if type(each[k]) is type(holder[key])]
        holder[key] = copy.deepcopy(rng.choice(rng.choice([VALUES, alike, alike])))
        if rng.random() < 0.15:
            del holder[key]
    return document


NETWORK = model(
    automaton(
        edge(to("m", call("f", "p"), y=op("%", "x", 2)), to("l", 0.5, r=1), action="go"),
        edge(to(x=op("min", op("+", "x", 1), 9)), source="m", guard=op("¬", op(">", "y", 0))),
        locations=["l", {"name": "m", "transient-values": sets(done=True)}],
        variables=[whole("y")],
    ),
    automaton(edge(to(), action="other"), name="b"),
    syncs=[["go", "other"]],
    variables=[whole("x"), transient("r"), transient("done", False)],
    functions=[function("f", op("-", 1, "z"), "z")],
    constants=[{"name": "p", "type": "real", "value": 0.5}],
    asked=op(">", within(op("U", UP, "done"), "step-bounds", lower=1, upper=3), "p"),
)
ROUNDS = [range(200), pytest.param(range(200, 4000), marks=pytest.mark.verify)]


@pytest.mark.parametrize("seeds", ROUNDS, ids=["few", "many"])
def test_a_damaged_prism_file_is_read_or_refused_without_a_crash(files, seeds):
    assert outcome(files.write(PRISM, PROPERTIES), "q") == "read"
    outcomes = set()
    for rng in map(random.Random, seeds):
        texts = [PRISM, PROPERTIES]
        which = rng.random() < 0.35
        texts[which] = damaged_text(texts[which], rng)
        outcomes.add(outcome(files.write(*texts), rng.choice("q23")))
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("seeds", ROUNDS, ids=["few", "many"])
def test_a_damaged_jani_file_is_read_or_refused_without_a_crash(files, seeds):
    documents = [NETWORK, switch(op("Smax", "r") | {"accumulate": ["steps", "time"]})]
    assert [outcome(files.write(document), "q") for document in documents] == ["read"] * 2
    outcomes = set()
    for rng in map(random.Random, seeds):
        file = files.write(damaged_document(document := rng.choice(documents), rng))
        if rng.random() < 0.15:
            file.write_text(damaged_text(json.dumps(document), rng), encoding="utf-8")
        outcomes.add(outcome(file, "q"))
    assert outcomes == {"read", "refused"}
