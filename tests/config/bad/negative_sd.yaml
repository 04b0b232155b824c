model:
  kind: recursion
  state: {x: 0}
  draws:
    z: normal(mean=0, sd=-1)
  next:
    x: 0.9 * x + z
event:
  target: x >= 9
  horizon: 10
#> negative_sd.yaml:5: model.draws.z: `sd` is -1, but must be 0 or more.
