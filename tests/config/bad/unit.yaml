model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
budget: {seconds: 10s}
#> unit.yaml:7: budget.seconds: unexpected "s". Write "*" to multiply; numbers take no units.
