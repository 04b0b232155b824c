model:
  kind: gsmp
  state: {n: 0}
  transitions:
    - {delay: deterministic(value=-1), set: {n: n + 1}}
event: {target: n >= 9, horizon: 1}
#> negative_delay.yaml:5: model.transitions.0.delay: the delay can be -1, but must not be
#> negative.
