model: {kind: python, source: nowhere.py:Walk}
event: {target: x > 1}
#> missing_model_file.yaml:1: model.source: cannot read nowhere.py: No such file or directory.
