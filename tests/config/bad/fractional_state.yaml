model:
  kind: ctmc
  state: {n: 1.5}
  transitions:
    - {name: up, rate: 1, set: {n: n + 1}}
    - {name: down, when: n > 0, rate: 2, set: {n: n - 1}}
event:
  target: n >= 9
#> fractional_state.yaml:3: model.state.n: expected a whole number, found 1.5.
