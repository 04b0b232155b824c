import rarecli
from tests.runner.runs import QUEUE


def test_a_solve_that_runs_out_of_memory_costs_only_the_reference(monkeypatch):
    def exhaust(*given):
        raise MemoryError

    monkeypatch.setattr("rarecli.solvers.solve.solve", exhaust)
    results = rarecli.run(QUEUE | {"sweep": {"L": [6, 8]}, "reference": "exact"}, workers=1)
    assert len(results.rows) == 2 and results.trusted
    for row in results.rows:
        (notice,) = row.warnings
        assert row.estimate > 0 and row.reference is None and notice.code == "no_reference"
        assert "out of memory" in notice.message and "workers" not in notice.message
