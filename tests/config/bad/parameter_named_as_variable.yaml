parameters: {n: 1}
model:
  kind: ctmc
  state: {n: 1}
  transitions:
    - {name: up, rate: 1, set: {n: n + 1}}
    - {name: down, when: n > 0, rate: 2, set: {n: n - 1}}
event:
  target: n >= 9
#> parameter_named_as_variable.yaml:4: model.state: "n" names both a variable and a parameter.
