model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x1 > 1 & x2 > 1
#> single_ampersand.yaml:6: event.target: unexpected "&". Write "and".
