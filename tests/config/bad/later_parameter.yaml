parameters:
  a: 2 * b
  b: 1
model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
#> later_parameter.yaml:2: parameters.a: "b" is not defined yet. A parameter may use those above
#> it.
