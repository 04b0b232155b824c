"""Importance functions. Each kind produces an expression for the kernel to evaluate."""
