model:
  kind: static
  draws: {z: normal(size=3)}
event: {kind: steady_state, target: sum(z) > 9}
#> static_steady.yaml:4: event.kind: a `static` model has no time, so drop `kind`.
