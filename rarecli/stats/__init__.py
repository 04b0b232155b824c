"""Intervals, diagnostics and variance theory."""
