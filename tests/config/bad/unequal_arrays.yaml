model:
  kind: ctmc
  state: {x: {size: 3}, y: [0, 0]}
  transitions:
    - for: i in range(3)
      rate: 1
      set: {"x[i]": 1}
event: {target: sum(x * y) > 1}
#> unequal_arrays.yaml:8: event.target: the arrays are of unequal length: 2 and 3.
