model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x3 >= 9
#> unknown_variable.yaml:6: event.target: unknown name "x3". This model has x1 and x2.
