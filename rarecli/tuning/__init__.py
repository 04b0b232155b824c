"""The pilot: it settles whatever a config leaves open, and returns a frozen Plan."""
