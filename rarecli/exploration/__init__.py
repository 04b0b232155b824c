"""Explore the routes to the target with weighted ensembles, and fit the committor to them."""
