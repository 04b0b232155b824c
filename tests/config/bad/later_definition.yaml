define:
  a: b + 1
  b: x[0]
model:
  kind: ctmc
  state: {x: {size: 3}, y: [0, 0]}
  transitions:
    - for: i in range(3)
      rate: a
      set: {"x[i]": 1}
event: {target: sum(x) >= 3}
#> later_definition.yaml:2: define.a: "b" is not defined yet. A definition may use those above it.
