import copy
import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import rarecli
from rarecli.config.reader import read_file
from rarecli.config.schema import json_schema
from rarecli.expressions import tree as ex
from rarecli.expressions.interpreter import evaluate
from rarecli.expressions.syntax.parser import parse
from rarecli.expressions.syntax.printer import show
from rarecli.expressions.syntax.tokens import FormulaError
from rarecli.questions.building import build_problem
from rarecli.questions.description import describe

CONFIGS = Path(__file__).parents[2] / "configs"
EXAMPLES = sorted(file for file in CONFIGS.glob("*.yaml") if "python" not in file.name)
NAMES = {"x": ex.variable(0), "y": ex.variable(1), "p": ex.number(2.5, "p")}
PYTHON = {"min": min, "max": max, "abs": abs, "floor": math.floor, "ceil": math.ceil, "p": 2.5}
OPERATORS = ["+", "-", "*", "/", "<", "<=", ">", ">=", "==", "!=", "and", "or"]


def compounds(parts):
    """Mostly without parentheses, so that precedence is put to the test."""
    return st.one_of(
        st.builds("{} {} {}".format, parts, st.sampled_from(OPERATORS), parts),
        st.builds("{} if ({}) else {}".format, parts, parts, parts),
        st.builds("{}({})".format, st.sampled_from(["", "-", "abs", "floor", "ceil"]), parts),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts),
        st.builds("(not {})".format, parts),
        st.builds("-{}".format, parts),
        st.builds("({} {} 4)".format, parts, st.sampled_from(["//", "%"])),
    )


ATOMS = st.sampled_from(["x", "y", "p", "0", "1", "3", "0.5", "2e1", "x**2", "2**-2**1"])
FORMULAS = st.recursive(ATOMS, compounds, max_leaves=12)
POINTS = st.integers(-12, 12).map(lambda n: n / 4)


@settings(max_examples=400)
@given(FORMULAS, POINTS, POINTS)
def test_a_formula_means_what_it_does_in_python(text, x, y):
    try:
        expected = float(eval(text, PYTHON | {"x": x, "y": y}))
        tree = parse(text.replace("**", "^"), NAMES)
    except ZeroDivisionError:
        assume(False)
    except FormulaError as error:  # Python never reached it, but a constant is checked anyway.
        assert "division by zero" in str(error)
        assume(False)
    assert evaluate(tree, np.array([[x, y]]))[0] == pytest.approx(expected, rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("name", ["exp", "log", "sqrt", "sin", "cos", "tanh"])
def test_a_function_means_what_it_does_in_python(name):
    values = [evaluate(parse(f"{name}({a})", NAMES), np.array([[2.5, 0]]))[0] for a in "xp"]
    assert values == pytest.approx([getattr(math, name)(2.5)] * 2)


@settings(max_examples=150)
@given(FORMULAS.filter(lambda text: "/" not in text), POINTS, POINTS)
def test_a_printed_formula_reads_back_with_the_same_value(text, x, y):
    tree, state = parse(text, NAMES), np.array([[x, y]])
    printed = show(tree, ["x", "y"])
    assume("…" not in printed)
    assert evaluate(parse(printed, NAMES), state) == pytest.approx(evaluate(tree, state))


def loads_or_is_refused(config):
    """Any exception but an InputError with a message fails the test."""
    try:
        case = rarecli.load(config).cases[0]
    except rarecli.InputError as error:
        assert ": " in str(error)
    else:
        assert describe(case, build_problem(case)).endswith("?")


PIECES = st.sampled_from(
    [
        *"()[]{},:-&*!|>#'\"\n\t%.^/=?@0\\ ",
        *["x1", "t", "inf", "1e308", "min(", " if ", " else ", " or ", "not ", "<<: ", "---", "²"],
    ]
)
TEXT = st.text(max_size=20) | st.lists(PIECES, max_size=8).map("".join)


@settings(max_examples=200)
@given(st.binary(max_size=60) | TEXT.map(str.encode))
def test_any_bytes_give_a_config_or_a_clean_error(tmp_path, content):
    (tmp_path / "any.yaml").write_bytes(content)
    loads_or_is_refused(tmp_path / "any.yaml")


@settings(max_examples=300)
@given(st.sampled_from(EXAMPLES), st.integers(0, 5000), st.integers(0, 6), TEXT)
def test_any_typo_in_an_example_gives_a_config_or_a_clean_error(tmp_path, file, at, cut, typed):
    text = file.read_text(encoding="utf-8")
    at %= len(text)
    (tmp_path / "slip.yaml").write_text(text[:at] + typed + text[at + cut :], encoding="utf-8")
    loads_or_is_refused(tmp_path / "slip.yaml")


SECTIONS = [json_schema(), *json_schema()["$defs"].values()]
KEYS = st.sampled_from(sorted({key for section in SECTIONS for key in section["properties"]}))
KINDS = [section["properties"].get("kind", {}).get("const") for section in SECTIONS]
SCALARS = st.sampled_from(
    [
        *filter(None, KINDS),
        *[None, True, 0, -1, 2, 0.5, 1e-320, 1e308, 10**400, math.inf, math.nan],
        *["", "x1", "t", "1/0", "inf - inf", "x1 > 2", "a.py:B", "tuned"],
    ]
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=4,
)


def containers(node):
    if isinstance(node, dict | list):
        yield node
        for item in node.values() if isinstance(node, dict) else node:
            yield from containers(item)


@settings(max_examples=500)
@given(st.sampled_from(EXAMPLES), st.data())
def test_any_value_at_any_key_gives_a_config_or_a_clean_error(file, data):
    document = json.loads(json.dumps(read_file(file)[0]))
    node = data.draw(st.sampled_from([node for node in containers(document) if node]))
    keys = range(len(node)) if isinstance(node, list) else list(node)
    choices = st.sampled_from(keys) if isinstance(node, list) else st.sampled_from(keys) | KEYS
    node[data.draw(choices)] = copy.deepcopy(data.draw(VALUES))
    loads_or_is_refused(document)
