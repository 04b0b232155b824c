model:
  kind: ctmc
  state: {x: {size: 3}, y: [0, 0]}
  transitions:
    - for: i in range(3)
      rate: 1
      set: {"x[y[0]]": 1}
event: {target: sum(x) >= 3}
#> variable_place.yaml:7: model.transitions.0.set.x[y[0]]: an index that is assigned to must be
#> fixed. Use `for`, with a `when`.
