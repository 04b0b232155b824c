model:
  kind: static
  draws: {z: normal(size=3)}
event: {target: sum(z) > 9, horizon: 1}
#> static_horizon.yaml:4: event.horizon: a `static` model has no time, so drop `horizon`.
