model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 => 9
#> arrow.yaml:6: event.target: unexpected "=>". Write ">=".
