model: {kind: tandem, arrival: 1, service: [4, 2]}
event:
  target: x2 >= 9
  at: 3
  horizon: 5
#> at_with_horizon.yaml:5: event.horizon: `at` is the only time that counts
