import pytest

import rarecli
from rarecli.runner.progress import Progress
from tests.runner.runs import QUEUE


def test_a_row_keeps_its_estimate_when_the_reference_solve_runs_out_of_memory(monkeypatch):
    def exhaust(*given):
        raise MemoryError

    monkeypatch.setattr("rarecli.solvers.solve.solve", exhaust)
    results = rarecli.run(QUEUE | {"sweep": {"L": [6, 8]}, "reference": "exact"}, workers=1)
    assert len(results.rows) == 2 and results.trusted
    for row in results.rows:
        (notice,) = row.warnings
        assert row.estimate > 0 and row.reference is None and notice.code == "no_reference"
        assert "out of memory" in notice.message and "workers" not in notice.message


@pytest.mark.parametrize("reference", [None, "exact"])
def test_progress_mentions_the_reference_only_if_there_is_one(reference):
    activities = []

    class Recorder(Progress):
        def pilot(self, activity):
            activities.append(activity)

    rarecli.run(QUEUE | {"reference": reference}, workers=1, progress=Recorder())
    assert ("comparing with the reference" in activities) == (reference is not None)
