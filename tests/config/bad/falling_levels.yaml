model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
levels: [2, 5, 4]
#> falling_levels.yaml:7: levels: levels must increase, but 4 follows 5.
