model:
  kind: tandem
  arrival: 1
  service: [4, 2]
  capacity: [10]
event:
  target: x2 >= 9
#> too_few_capacities.yaml:5: model.capacity: expected 2 values, one for each `service` rate, found
#> 1. (Decimals take a point, not a comma.)
