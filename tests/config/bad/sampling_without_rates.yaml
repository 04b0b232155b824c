model:
  kind: recursion
  state: {x: 0}
  draws:
    z: normal(mean=0, sd=1)
  next:
    x: 0.9 * x + z
event:
  target: x >= 9
  horizon: 10
method: importance_sampling
#> sampling_without_rates.yaml:11: method: importance sampling changes transition rates, and a
#> `recursion` model has none. Use `sampling: stretched`, or a splitting method such as
#> `fixed_effort`.
