model: {kind: tandem, arrival: 1, service: [4, 2]}
event:
  kind: mean_time
  target: x2 >= 9
  horizon: 5
#> mean_time_with_horizon.yaml:5: event.horizon: unknown key.
