model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: (x1 + x2 >= 9
#> open_bracket.yaml:6: event.target: the expression ends too soon. ")" is missing.
