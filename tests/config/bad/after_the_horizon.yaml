model: {kind: tandem, arrival: 1, service: [4, 2]}
event:
  target: x2 >= 9
  after: 7
  horizon: 5
#> after_the_horizon.yaml:4: event.after: this is later than the horizon, 5.
