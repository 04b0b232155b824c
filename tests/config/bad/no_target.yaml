model: {kind: tandem, arrival: 1, service: [4, 2]}
event:
  horizon: 5
#> no_target.yaml:2: event.target: this key is missing.
