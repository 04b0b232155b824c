"""From a YAML file to a validated, frozen Experiment; and the expression language."""
