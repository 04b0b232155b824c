"""Read a YAML file or a mapping into a validated, frozen Experiment."""
