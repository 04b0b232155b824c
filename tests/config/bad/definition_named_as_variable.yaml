define: {y: 1}
model:
  kind: ctmc
  state: {x: {size: 3}, y: [0, 0]}
  transitions:
    - for: i in range(3)
      rate: 1
      set: {"x[i]": 1}
event: {target: sum(x) >= 3}
#> definition_named_as_variable.yaml:1: define.y: "y" already names a variable, a parameter or a
#> draw.
