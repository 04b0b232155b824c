"""Lower each kind of `model` section to one of the model families."""
