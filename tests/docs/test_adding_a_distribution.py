"""Follow the guide: run its classes in the module that it names, and use them in every way."""

import pytest
from scipy import stats

import rarecli
from docs import generate
from rarecli.expressions.probability import distributions
from tests.answers import agrees, estimate
from tests.docs.pages import blocks

LOGISTIC, LOG_LOGISTIC = (block.text for block in blocks("docs/guides/adding-a-distribution.md"))
DRAW, LAW = "logistic(loc=1, scale=2)", stats.logistic(1, 2)
SETTINGS = {"budget": {"relative_error": 0.03, "steps": 3e8}, "audit": False}
MIXTURE = {"kind": "importance_sampling", "sampling": "stretched", "paths": 100_000}
TILTING = {"kind": "weight_windows", "sampling": "importance", "width": 20}


def add(source):
    exec(source, dict(vars(distributions)))


@pytest.fixture(autouse=True)
def registered():
    add(LOGISTIC)
    add(LOG_LOGISTIC)
    yield
    del distributions.DISTRIBUTIONS["logistic"], distributions.DISTRIBUTIONS["loglogistic"]


def recursion(draw, target, steps=1):
    model = {"kind": "recursion", "state": {"x": 0}, "draws": {"d": draw}, "next": {"x": "d"}}
    return {"model": model, "event": {"target": target, "horizon": steps}}


def delayed(delay):
    transitions = [{"delay": delay, "set": {"done": 1}}, {"rate": 1, "set": {"tick": "1 - tick"}}]
    model = {"kind": "gsmp", "state": {"done": 0, "tick": 0}, "transitions": transitions}
    return {"model": model, "event": {"target": "done == 0", "at": 6}}


def test_a_recursion_reaches_the_far_tail_under_the_defensive_mixture():
    row = estimate(recursion(DRAW, "x >= 60"), method=MIXTURE, **SETTINGS)
    assert agrees(row, LAW.sf(60), 0.03)


def test_a_recursion_is_unbiased_under_tilting():
    config = recursion(DRAW, "x >= 15", steps=5)
    row = estimate(config, method=TILTING, importance="x / 4", levels=[1, 2, 3], **SETTINGS)
    assert agrees(row, 1 - LAW.cdf(15) ** 5, 0.03)


def test_a_static_model_reaches_the_far_tail():
    config = {"model": {"kind": "static", "draws": {"x": DRAW}}, "event": {"target": "x >= 30"}}
    assert agrees(estimate(config, **SETTINGS), LAW.sf(30), 0.03)


def test_a_random_start_reaches_the_far_tail():
    model = {"kind": "recursion", "state": {"x": DRAW}, "next": {"x": "x + 1"}}
    config = {"model": model, "event": {"target": "x >= 41", "horizon": 1}}
    assert agrees(estimate(config, method=MIXTURE, **SETTINGS), LAW.sf(40), 0.03)


def test_a_delay_that_is_redrawn_at_each_event_keeps_its_law():
    row = estimate(delayed("loglogistic(shape=4, scale=2)"), method="monte_carlo", **SETTINGS)
    assert agrees(row, stats.fisk(4, scale=2).sf(6), 0.03)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (recursion("logistc()", "x > 9"), 'Did you mean "logistic"'),
        (recursion("logistic(scale=0)", "x > 9"), "`scale` is 0, but must be positive"),
        (recursion("logistic(mean=0)", "x > 9"), r"logistic\(loc=…, scale=…\)"),
        (recursion(DRAW, "x > logistic()"), r"logistic\(…\) is random"),
        (delayed(DRAW), "`logistic` can be negative, so it is no delay. .* and loglogistic"),
    ],
)
def test_messages_know_the_distribution(config, message):
    with pytest.raises(rarecli.InputError, match=message):
        rarecli.load(config)


def test_the_generated_reference_lists_the_distributions():
    table = generate.TABLES["distributions"]()
    assert "- `logistic(loc=0, scale=1)`\n- `loglogistic(shape=…, scale=1)`, also as a" in table


@pytest.mark.parametrize(
    ("source", "fact"),
    [
        *((LOGISTIC, fact) for fact in ("name", "why_no_delay", "formula")),
        (LOG_LOGISTIC, "time_left"),
    ],
    ids=["name", "why_no_delay", "formula", "time_left"],
)
def test_a_class_that_omits_a_fact_is_refused(source, fact):
    with pytest.raises(TypeError, match=f"must define {fact}"):
        add(source.replace(fact, "other"))


def test_a_name_cannot_be_registered_twice():
    with pytest.raises(TypeError, match="of another distribution"):
        add(LOGISTIC)
