model:
  kind: dtmc
  state: {n: 1}
  transitions:
    - {name: up, probability: 0.6, set: {n: n + 1}}
    - {name: down, probability: 0.6, set: {n: n - 1}}
event:
  target: n >= 9
#> probabilities_over_one.yaml:4: model.transitions: the probabilities sum to 1.2, which is over 1.
