model:
  kind: ctmc
  state: {n: 1}
  transitions:
    - {name: up, rate: 1, set: {n: n + 1}}
    - {name: up, when: n > 0, rate: 2, set: {n: n - 1}}
event:
  target: n >= 9
#> same_name_twice.yaml:6: model.transitions.1.name: two transitions are named "up".
