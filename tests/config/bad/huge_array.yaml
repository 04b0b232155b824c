model:
  kind: ctmc
  state: {x: {size: 10**9}, y: [0, 0]}
  transitions:
    - for: i in range(3)
      rate: 1
      set: {"x[i]": 1}
event: {target: sum(x) >= 3}
#> huge_array.yaml:3: model.state.x: an array holds 1 to 500 variables, not 1,000,000,000.
