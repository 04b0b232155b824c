"""Standard problems from the field, from a model and an event alone, with no exact solve."""

from pathlib import Path

import pytest

from tests.answers import agrees, estimate

PROBLEMS = sorted((Path(__file__).parents[2] / "configs" / "problems").glob("*.yaml"))
QUICK = {"worn_server", "lost_job", "credit_loss", "four_branch_walk", "barrier_option"}


@pytest.mark.parametrize(
    "file",
    [
        pytest.param(file, marks=[pytest.mark.verify] * (file.stem not in QUICK))
        for file in PROBLEMS
    ],
    ids=lambda file: file.stem,
)
def test_it_is_right_and_trusted(file):
    row = estimate(file, budget={"relative_error": 0.05, "states": 0})
    assert agrees(row, row.reference, 0.05) and row.trusted
    assert row.audit.by == "search"
