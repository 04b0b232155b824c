model:
  kind: ctmc
  state: {x: {size: 3}, y: [0, 0]}
  transitions:
    - for: i in range(3)
      rate: 1
      set: {"x[i]": 1}
event: {target: t > 3}
#> time_in_target.yaml:8: event.target: in continuous time a set cannot read `t`. Use `horizon`,
#> `at` or `after`.
