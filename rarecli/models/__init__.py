"""The model families, the shorthands that lower to them, and the event put to them."""
