model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
seed: -1
#> negative_seed.yaml:7: seed: must be greater than or equal to 0, but is -1.
