"""Formulas: the tree, its parser and printer, and what can be read off it."""
