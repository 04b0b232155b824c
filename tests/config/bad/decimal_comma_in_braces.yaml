model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
budget: {relative_error: 0,05}
#> decimal_comma_in_braces.yaml:7: "05" follows a comma. Write decimals with a point, not a comma.
