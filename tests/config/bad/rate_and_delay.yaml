model:
  kind: gsmp
  state: {n: 0}
  transitions:
    - {rate: 1, delay: uniform(), set: {n: n + 1}}
event: {target: n >= 9, horizon: 1}
#> rate_and_delay.yaml:5: model.transitions.0.delay: give either a `rate` or a `delay`.
