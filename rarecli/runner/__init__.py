"""Replications, budgets, executors and checkpoints: from a Plan to a result row."""
