model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 = 9
#> single_equals.yaml:6: event.target: unexpected "=". To compare, write "==".
