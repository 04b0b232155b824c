model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
budget: {seconds: 1:30}
#> clock_time.yaml:7: budget.seconds: unexpected ":".
