model:
  kind: ctmc
  state: {x: {size: 3}, y: [0, 0]}
  transitions:
    - for: i = range(3)
      rate: 1
      set: {"x[i]": 1}
event: {target: sum(x) >= 3}
#> loop_without_in.yaml:5: model.transitions.0.for: a loop is written "i in range(n)".
