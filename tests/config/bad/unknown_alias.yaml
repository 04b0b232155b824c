model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
seed: *other
#> unknown_alias.yaml:7: no anchor "&other" ends before this alias.
