model: {kind: tandem, arrival: 1, service: [4, 2]}
event:
  value: x3
  at: 5
#> value_unknown_name.yaml:3: event.value: unknown name "x3".
