import pytest
from scipy import optimize

import rarecli
from rarecli.errors import InputError
from rarecli.runner.progress import Progress
from tests.questions.asking import QUEUE, birth_death, codes


def overflow(level, ratio=2):
    """From one job, before the queue empties."""
    return (ratio - 1) / (ratio**level - 1)


def config(figure=1e-6, **keys):
    return {
        "parameters": {"K": 20, "speed": 2},
        "model": birth_death(1, "speed", start=1),
        "event": {"target": "n >= K", "stop": "n == 0"},
        "find": {"parameter": "K", "probability": figure, "between": [2, 500]},
        "importance": "n",
        "method": "fixed_effort",
        "budget": {"relative_error": 0.05},
        "seed": 1,
    } | keys


def found(given, **options):
    return rarecli.run(given, workers=1, **options).rows[0]


SPEED = {"parameter": "speed", "probability": 1e-6, "between": [1.5, 10]}
RIGHT_SPEED = optimize.brentq(lambda speed: overflow(20, speed) - 1e-6, 1.5, 10)


def test_a_whole_answer_is_the_first_under_the_figure():
    for row in (found(config(3e-6)), rarecli.exact(config(3e-6)).rows[0]):
        assert (row.found.value, row.found.ci_low, row.found.ci_high) == (19, 19, 19)
        assert (row.parameters["K"], row.trusted, codes(row)) == (19, True, [])
        assert abs(row.estimate / overflow(19) - 1) < 4 * row.relative_error


def test_a_real_answer_has_an_interval():
    answer = found(config(find=SPEED)).found
    assert answer.ci_low <= answer.value <= answer.ci_high < answer.ci_low * 1.03
    assert abs(answer.value - RIGHT_SPEED) < answer.ci_high - answer.ci_low
    assert rarecli.exact(config(find=SPEED)).rows[0].found.value == pytest.approx(RIGHT_SPEED)


def test_a_figure_at_a_whole_value_is_a_close_call():
    row = found(config(overflow(20)))
    assert (row.found.ci_low, row.found.ci_high) == (20, 21)
    assert "close_call" in codes(row)


def test_a_mean_time_is_found_by_its_estimate():
    find = {"parameter": "K", "estimate": 1e6, "between": [1, 100]}
    given = config(model=QUEUE, event={"kind": "mean_time", "target": "n >= K"}, find=find)
    assert rarecli.exact(given).rows[0].found.value == 18  # It takes 2^(K+1) − K − 2.


def test_ends_that_do_not_bracket_are_reported():
    row = found(config(find={"parameter": "K", "probability": 1e-9, "between": [2, 12]}))
    assert (row.found.value, row.trusted, row.parameters["K"]) == (None, False, 12)
    assert "not_bracketed" in codes(row)


def test_a_turn_is_reported():
    row = found(config(event={"target": "n >= 5 + abs(K - 20) / 4", "stop": "n == 0"}, figure=1e-4))
    assert "not_monotone" in codes(row)
    assert not row.trusted


def test_the_steps_are_for_the_whole_search():
    row = found(config(find=SPEED, budget={"steps": 2e7}))
    assert row.steps < row.found.steps < 2.1e7


def test_a_search_that_cannot_be_afforded_says_so():
    row = found(config(find=SPEED, budget={"steps": 100}))
    assert (row.found.value, row.trusted) == (None, False)
    assert "not_found" in codes(row)


def test_a_sweep_is_resumed_replayed_and_reported(tmp_path):
    class Impatient(Progress):
        runs = 0

        def trying(self, setting):
            self.runs += 1
            if self.runs == 3:
                raise KeyboardInterrupt

    given = config(sweep={"find.probability": [3e-6, 3e-9]})
    whole = rarecli.run(given, workers=1)
    with pytest.raises(KeyboardInterrupt):
        rarecli.run(given, out=tmp_path, workers=1, progress=Impatient())
    resumed = rarecli.run(given, out=tmp_path, workers=1, resume=True)
    assert [row.found.runs for row in resumed.rows] == [row.found.runs for row in whole.rows]
    assert [row.found.value for row in whole.rows] == [19, 29]
    replayed = rarecli.run(tmp_path / "config.resolved.yaml", workers=1)
    assert [row.estimate for row in replayed.rows] == [row.estimate for row in whole.rows]
    assert "found.value" in (tmp_path / "results.csv").read_text()
    assert "The runs of the search" in rarecli.read(tmp_path).report(tmp_path).read_text()
    with pytest.raises(InputError, match="cannot resume"):
        rarecli.run(config(sweep={"find.probability": [1e-3]}), out=tmp_path, resume=True)


@pytest.mark.verify
def test_the_interval_covers():
    keys = {"find": SPEED, "audit": False, "levels": list(range(3, 20, 2))}
    keys |= {"method": {"kind": "fixed_effort", "effort": 300}}
    answers = [found(config(seed=seed, **keys)).found for seed in range(200)]
    covered = sum(each.ci_low <= RIGHT_SPEED <= each.ci_high for each in answers)
    print(f"covered {covered} of 200")
    assert covered >= 186
