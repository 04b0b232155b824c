model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x1.real > 1
#> attribute.yaml:6: event.target: unexpected ".".
