model:
  kind: ctmc
  state: {x: {size: 3}, y: [0, 0]}
  transitions:
    - for: i in range(3)
      rate: 1
      set: {"x[i - 1]": 1}
event: {target: sum(x) >= 3}
#> negative_index.yaml:7: model.transitions.0.set.x[i - 1]: the index -1 is out of range: "x" has
#> 0 to 2.
