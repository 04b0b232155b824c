model:
  kind: tandem
  arrival = 1
  service: [4, 2]
event:
  target: x2 >= 9
#> equals_sign.yaml:3: write "key: value", not "key = value".
