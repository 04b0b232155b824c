model:
  kind: dtmc
  state: {n: 1}
  transitions:
    - {name: up, rate: 1, set: {n: n + 1}}
    - {name: down, when: n > 0, rate: 2, set: {n: n - 1}}
event:
  target: n >= 9
#> rate_in_dtmc.yaml:5: model.transitions.0.rate: unknown key. The keys here are
