model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
reference: 2
#> reference_over_one.yaml:7: reference: expected a probability, found 2.
