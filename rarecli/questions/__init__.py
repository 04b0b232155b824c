"""Combine a model and an event into a `Problem`, check it, and describe it in words."""
