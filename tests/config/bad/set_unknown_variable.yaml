model:
  kind: ctmc
  state: {n: 1}
  transitions:
    - {name: up, rate: 1, set: {m: n + 1}}
    - {name: down, when: n > 0, rate: 2, set: {n: n - 1}}
event:
  target: n >= 9
#> set_unknown_variable.yaml:5: model.transitions.0.set.m: unknown name "m". This model has n.
