model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: 2x1 >= 9
#> implied_product.yaml:6: event.target: unexpected "x1". Write "*" to multiply; numbers take no
#> units.
