"""Numerical solutions of Markov chains on truncated state spaces."""
