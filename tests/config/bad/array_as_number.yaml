model:
  kind: ctmc
  state: {x: {size: 3}, y: [0, 0]}
  transitions:
    - for: i in range(3)
      rate: 1
      set: {"x[i]": 1}
event: {target: x > 1}
#> array_as_number.yaml:8: event.target: expected one value, found an array of 3. Pick an element
#> with […], or use sum, min, max, any or all.
