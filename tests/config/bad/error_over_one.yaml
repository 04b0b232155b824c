model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
budget: {relative_error: 5}
#> error_over_one.yaml:7: budget.relative_error: must be less than 1, but is 5.
