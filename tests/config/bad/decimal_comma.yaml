model:
  kind: tandem
  arrival: 1,5
  service: [4, 2]
event:
  target: x2 >= 9
#> decimal_comma.yaml:3: model.arrival: unexpected ",". Write decimals with a point, not a comma,
#> and no thousands separator.
