model:
  kind: ctmc
  state: {n: 1}
  transitions:
    - {name: up, rate: 1 + t, set: {n: n + 1}}
    - {name: down, when: n > 0, rate: 2, set: {n: n - 1}}
event:
  target: n >= 9
#> time_in_ctmc.yaml:5: model.transitions.0.rate: a continuous-time chain may use `t` in
#> `importance` and `observe` only.
