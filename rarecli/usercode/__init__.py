"""Load and call the user's own code."""
