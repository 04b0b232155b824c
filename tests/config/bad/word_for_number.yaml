model:
  kind: tandem
  arrival: true
  service: [4, 2]
event:
  target: x2 >= 9
#> word_for_number.yaml:3: model.arrival: expected a number, found true.
