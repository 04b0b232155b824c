model: {kind: tandem, arrival: 1, service: [4, 2]}
event:
  value: x2
  horizon: 5
#> value_without_a_time.yaml:3: event.value: give `at` or a `target`
