model:
  kind: gsmp
  state: {n: 0}
  transitions:
    - {when: t > 3, delay: uniform(), set: {n: n + 1}}
event: {target: n >= 9, horizon: 10}
#> time_in_a_clock.yaml:5: model.transitions.0.when: only a transition with a `rate` may read `t`.
