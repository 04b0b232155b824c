model:
  kind: recursion
  state: {x: 0}
  draws:
    z: normal(0, 1)
  next:
    x: 0.9 * x + z
event:
  target: x >= 9
  horizon: 10
#> positional_arguments.yaml:5: model.draws.z: unexpected "0". Name each argument once:
#> normal(mean=…, sd=…).
