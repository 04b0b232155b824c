"""Formulas: the expression tree, its parser and printer, and its evaluation and analysis."""
