model:
  kind: ctmc
  state: {n: 1}
  transitions:
    - {name: up, rate: 1, set: {n: n + 1}}
    - {name: down, when: n > 0, rate: -2, set: {n: n - 1}}
event:
  target: n >= 9
#> negative_transition_rate.yaml:6: model.transitions.1.rate: the rate is -2, but must be finite
#> and not negative.
