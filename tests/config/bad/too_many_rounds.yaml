model:
  kind: ctmc
  state: {x: {size: 3}, y: [0, 0]}
  transitions:
    - for: i in range(80) for j in range(80)
      rate: 1
      set: {"x[i]": 1}
event: {target: sum(x) >= 3}
#> too_many_rounds.yaml:5: model.transitions.0.for: this makes 6,400 transitions; the limit is
#> 5,000.
