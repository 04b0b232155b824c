"""The model families, the kinds of model that lower to them, and the `Problem` to solve."""
