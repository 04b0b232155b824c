model:
  kind: tandem
  arrival: 1
  arrival: 2
  service: [4, 2]
event:
  target: x2 >= 9
#> duplicate_key.yaml:4: duplicate key "arrival", first given on line 3.
