import pytest
from scipy import optimize, stats

import rarecli
from rarecli.cli.results import show_results
from rarecli.errors import InputError
from rarecli.report import wording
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


def normal_tail(mean, figure=1e-6):
    return {
        "parameters": {"c": mean},
        "model": {"kind": "static", "draws": {"d": f"normal(mean={mean}, sd=0.002)"}},
        "event": {"target": "d >= c"},
        "find": {"parameter": "c", "probability": figure, "between": [mean - 0.1, mean + 0.02]},
        "budget": {"relative_error": 0.1},
        "seed": 1,
    }


def test_an_answer_at_a_large_offset_is_found_and_shown_in_full():
    row = found(normal_tail(1e6))
    answer, truth = row.found, 1e6 + 0.002 * stats.norm.isf(1e-6)
    assert row.trusted and "jump" not in codes(row)
    assert abs(answer.value - truth) < answer.ci_high - answer.ci_low < 4e-4
    assert wording.found_value(row).startswith("1000000.009")


def test_messages_and_tables_tell_close_values_apart():
    given = config(model=birth_death(1, "speed - 1e6", start=1), parameters={"K": 20, "speed": 2e6})
    given["find"] = SPEED | {"between": [1000001.1, 1000001.2]}
    assert "1000001.1 and 1000001.2" in rarecli.exact(given).rows[0].warnings[0].message
    given["find"] = SPEED | {"between": [1000001.1, 1000005]}
    results = rarecli.exact(given | {"sweep": {"find.probability": [1e-6, 1.1e-6]}})
    assert len(set(wording.row_names([{"s": r.parameters["speed"]} for r in results.rows]))) == 2


def test_an_answer_near_one_is_found():
    move = {"probability": "1 - a", "set": {"n": "n + 1"}}
    given = {
        "parameters": {"a": 0.9},
        "model": {"kind": "dtmc", "state": {"n": 0}, "transitions": [move]},
        "event": {"target": "n >= 2", "horizon": 2},
        "find": {"parameter": "a", "probability": 1e-10, "between": [0.9, 0.9999999]},
    }
    row = rarecli.exact(given).rows[0]
    assert (row.trusted, codes(row)) == (True, [])
    assert 1 - row.found.value == pytest.approx(1e-5, rel=1e-5)


def test_find_warns_when_the_probability_jumps_across_the_figure():
    given = config(3e-6, event={"target": "n >= 10 * K", "stop": "n == 0"})
    row = rarecli.exact(rarecli.load(given, {"find.between": [1.0, 3.0]})).rows[0]
    assert codes(row) == ["jump"]
    assert row.found.ci_low <= 1.8 < row.found.value == row.found.ci_high < 1.801
    assert row.estimate == pytest.approx(overflow(19))


def test_ends_with_a_decimal_point_search_the_reals():
    row = rarecli.exact(config(find=SPEED | {"between": [1.0, 10.0]})).rows[0]
    assert (row.found.value, codes(row)) == (pytest.approx(RIGHT_SPEED), [])


def test_ends_with_a_decimal_point_search_whole_numbers_for_a_threshold_on_a_count():
    row = rarecli.exact(rarecli.load(config(3e-6), {"find.between": [2.0, 500.0]})).rows[0]
    assert (row.found.value, row.found.ci_low, row.found.ci_high, codes(row)) == (19, 19, 19, [])


def test_a_parameter_that_is_real_only_beside_the_answer_is_searched_over_the_reals():
    model = birth_death(1, "min(max(speed, 1.5), 3)", start=1)
    row = rarecli.exact(config(model=model, find=SPEED | {"between": [0.0, 20.0]})).rows[0]
    assert row.found.value == pytest.approx(RIGHT_SPEED)


@pytest.mark.parametrize(("own", "expected"), [(2, []), (2.5, ["whole_ends"])])
def test_whole_ends_get_a_warning_if_the_parameter_is_fractional(own, expected):
    given = config(parameters={"K": 20, "speed": own}, find=SPEED | {"between": [1, 10]})
    row = rarecli.exact(given).rows[0]
    assert (row.found.value, codes(row)) == (2, expected)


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


def test_find_warns_when_the_probability_is_not_monotone():
    row = found(config(event={"target": "n >= 5 + abs(K - 20) / 4", "stop": "n == 0"}, figure=1e-4))
    assert "not_monotone" in codes(row)
    assert not row.trusted


def test_the_budget_of_steps_covers_all_runs_of_a_find():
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
    assert "The runs of the find" in rarecli.read(tmp_path).report(tmp_path).read_text()
    with pytest.raises(InputError, match="cannot resume"):
        rarecli.run(config(sweep={"find.probability": [1e-3]}), out=tmp_path, resume=True)


@pytest.mark.parametrize("finished", [0, 2])
def test_an_interrupted_search_keeps_its_runs_and_goes_on(tmp_path, capsys, finished):
    class Impatient(Progress):
        runs = 0

        def trying(self, setting):
            self.runs += 1

        def estimate(self, summary, done):
            if self.runs > finished and summary.count:
                raise KeyboardInterrupt

    given = config(find=SPEED)
    with pytest.raises(KeyboardInterrupt):
        rarecli.run(given, out=tmp_path, workers=1, progress=Impatient())
    partial, whole = rarecli.read(tmp_path), found(given)
    (row,) = partial.rows
    assert partial.partial and not row.trusted
    assert (row.found.value, row.stopped_by, codes(row)[0]) == (None, "interrupted", "not_found")
    values = [run.value for run in row.found.runs]
    assert values == [run.value for run in whole.found.runs[: finished + 1]]
    show_results(partial, False, tmp_path)
    lines = capsys.readouterr().out.splitlines()
    assert {str(value) for value in values} <= {line.split()[0] for line in lines if line.strip()}
    assert found(given, out=tmp_path, resume=True).found.runs == whole.found.runs


@pytest.mark.verify
def test_the_interval_of_a_found_parameter_has_its_stated_coverage():
    keys = {"find": SPEED, "audit": False, "levels": list(range(3, 20, 2))}
    keys |= {"method": {"kind": "fixed_effort", "effort": 300}}
    answers = [found(config(seed=seed, **keys)).found for seed in range(200)]
    covered = sum(each.ci_low <= RIGHT_SPEED <= each.ci_high for each in answers)
    print(f"covered {covered} of 200")
    assert covered >= 186
