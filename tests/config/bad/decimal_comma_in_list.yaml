model:
  kind: tandem
  arrival: 1
  service: [4, 2]
  capacity: [10,5, 20]
event:
  target: x2 >= 9
#> decimal_comma_in_list.yaml:5: is "10,5" one number or two? Write decimals with a point, not a
#> comma, or put a space after the comma.
