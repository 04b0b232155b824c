"""Closed forms for linear Gaussian models and for Jackson networks."""
