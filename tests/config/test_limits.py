import pickle

import numpy as np
import pytest

import rarecli
from rarecli.expressions.interpreter import evaluate
from rarecli.questions.building import build_problem
from rarecli.questions.description import describe

QUEUE = "model: {kind: tandem, arrival: 1, service: [4, 2]}\nevent:\n  target: %s\n"
PLAIN = QUEUE % "x2 > 8"


def anchors(count, template):
    lines = [f"a{i + 1}: &a{i + 1} {template.replace('@', f'*a{i}')}" for i in range(count)]
    return "\n".join(["a0: &a0 [1]", *lines])


TOO_MUCH = {
    "bytes": (lambda: "#" * 16_000_001, "limit of 16 MB"),
    "brackets": (lambda: "a: " + "[" * 100 + "]" * 100, "nested more than 30 deep"),
    "depth through aliases": (lambda: anchors(3000, "[@]"), "nested more than 30 deep"),
    "size through aliases": (lambda: anchors(12, "[@, @, @, @, @, @]"), "over 1,000,000 values"),
    "text through aliases": (
        lambda: f"a: &a {'x + ' * 9000}x\nb: [{'*a, ' * 500}]",
        "over 1,000,000 values",
    ),
    "characters": (lambda: QUEUE % ("1" * 3_000_000 + "x"), "limit of 200,000 characters"),
    "tokens": (lambda: QUEUE % ("x1+" * 10_001 + "1"), "the limit is 20,000"),
    "parentheses": (lambda: QUEUE % ("(" * 41 + "x1" + ")" * 41), "nested more than 40 deep"),
    "signs": (lambda: QUEUE % ("1" + "-" * 5000 + "x1"), "nested more than 40 deep"),
    "powers": (lambda: QUEUE % ("x1^" * 5000 + "2"), "nested more than 40 deep"),
    "parameters": (
        lambda: PLAIN + "parameters:\n" + "".join(f"  p{i}: 1\n" for i in range(1001)),
        "the limit is 1,000",
    ),
    "variables": (lambda: PLAIN.replace("4, 2", "1, " * 501), "at most 500 here, found 501"),
    "named variables": (
        lambda: "model:\n kind: sde\n state:\n" + "".join(f"  v{i}: 0\n" for i in range(501)),
        "at most 500 here, found 501",
    ),
    "levels": (lambda: PLAIN + "levels: {from: 0, to: 1, step: 1e-9}", "the limit is 10,000"),
    "rows": (lambda: PLAIN + f"sweep: {{seed: {list(range(10_001))}}}", "10,001 rows"),
    "product": (
        lambda: PLAIN + "sweep:\n" + "".join(f"  p{i}: [1, 2]\n" for i in range(20_000)),
        "over 1e12 rows",
    ),
    "rows times size": (
        lambda: QUEUE % ("x1 + " * 2000 + "1") + f"sweep: {{seed: {list(range(5000))}}}",
        "Split the sweep",
    ),
}
LONG = {  # Each holds at x2 = 1500 and not at x2 = 0.
    "or": " or ".join(f"x2 == {i}" for i in range(1, 3000)),
    "or of numbers": " or ".join(f"x2 // {i}" for i in range(1, 3000)),
    "and": " and ".join(f"x2 + {i}" for i in range(3000)),
    "if": " ".join(f"{i} if x2 == {i} else" for i in range(2000)) + " 0",
    "sum": " + ".join(["x2"] * 5000),
    "remainders": "x2" + " % 7000" * 2000,
    "comparisons": " < ".join(f"{i} * x2" for i in range(2000)),
}


def load(tmp_path, text):
    (tmp_path / "large.yaml").write_text(text)
    return rarecli.load(tmp_path / "large.yaml")


@pytest.mark.parametrize("what", TOO_MUCH)
def test_a_config_past_a_limit_is_refused_with_the_limit(tmp_path, what):
    text, message = TOO_MUCH[what]
    with pytest.raises(rarecli.InputError, match=message):
        load(tmp_path, text())


def test_a_mapping_that_holds_itself_is_refused():
    config = {}
    config["model"] = config
    with pytest.raises(rarecli.InputError, match="nested more than 30 deep"):
        rarecli.load(config)


@pytest.mark.parametrize("chain", LONG)
def test_a_long_chain_is_read_described_and_pickled(tmp_path, chain):
    (case,) = load(tmp_path, QUEUE % LONG[chain]).cases
    problem = pickle.loads(pickle.dumps(build_problem(case)))
    assert evaluate(problem.target, np.array([[0.0, 0], [0, 1500]])).tolist() == [0, 1]
    assert len(describe(case, problem)) < 2000


def test_the_longest_sweep_loads_and_a_row_is_pickled_without_the_others(tmp_path):
    rows = "".join(f"  - {{seed: {i}}}\n" for i in range(10_000))
    last = load(tmp_path, f"{PLAIN}sweep:\n{rows}").cases[-1]
    assert last.config.seed == 9999
    assert last.source.place("seed").endswith("large.yaml:10004: seed")
    assert len(pickle.dumps(build_problem(last))) < 10_000
