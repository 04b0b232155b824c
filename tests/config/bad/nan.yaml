model:
  kind: tandem
  arrival: .nan
  service: [4, 2]
event:
  target: x2 >= 9
#> nan.yaml:3: model.arrival: expected a number, found "nan".
