model:
  kind: ctmc
  state: {x: {size: 3}, y: [0, 0]}
  transitions:
    - for: i in range(10**9)
      rate: 1
      set: {"x[i]": 1}
event: {target: sum(x) >= 3}
#> huge_range.yaml:5: model.transitions.0.for: unrolled, the expression is over the limit of
#> 20,000 parts.
