"""The pilot's work for a steady state: the warm-up and the recurrence set."""
