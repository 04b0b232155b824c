"""Numerical solutions: state spaces, linear solvers and closed forms."""
