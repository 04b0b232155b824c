"""The law of one step of a model, under its own measure or under a change of measure."""
