parameters: {a: 1 / 0}
model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
#> division_by_zero.yaml:1: parameters.a: division by zero.
