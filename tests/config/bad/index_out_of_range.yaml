model:
  kind: ctmc
  state: {x: {size: 3}, y: [0, 0]}
  transitions:
    - for: i in range(3)
      rate: 1 + x[i + 1]
      set: {"x[i]": 1}
event: {target: sum(x) >= 3}
#> index_out_of_range.yaml:6: model.transitions.0.rate: the index 3 is out of range: "x" has 0 to
#> 2.
