define: {a: a + 1}
model:
  kind: ctmc
  state: {x: {size: 3}, y: [0, 0]}
  transitions:
    - for: i in range(3)
      rate: 1
      set: {"x[i]": 1}
event: {target: sum(x) >= 3}
#> definition_of_itself.yaml:1: define.a: "a" refers to itself. A definition may use those above
#> it.
