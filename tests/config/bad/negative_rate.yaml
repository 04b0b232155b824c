model:
  kind: tandem
  arrival: 1
  service: [4, -2]
event:
  target: x2 >= 9
#> negative_rate.yaml:4: model.service.1: must be greater than or equal to 0, but is -2.
