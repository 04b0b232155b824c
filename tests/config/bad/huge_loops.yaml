model:
  kind: ctmc
  state: {x: {size: 3}, y: [0, 0]}
  transitions:
    - for: i in range(3)
      rate: sum(1 for a in range(999) for b in range(999))
      set: {"x[i]": 1}
event: {target: sum(x) >= 3}
#> huge_loops.yaml:6: model.transitions.0.rate: unrolled, the expression is over the limit of
#> 20,000 parts.
