model:
  kind: ctmc
  state: {x: {size: 3, value: [1, 2]}, y: [0, 0]}
  transitions:
    - for: i in range(3)
      rate: 1
      set: {"x[i]": 1}
event: {target: sum(x) >= 3}
#> size_and_values.yaml:3: model.state.x: `size` is 3, but `value` has 2 numbers.
