model:
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
#> no_kind.yaml:1: model.kind: this key is missing. The kinds are
