model:
  kind: tandom
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
#> kind_typo.yaml:2: model.kind: unknown kind "tandom". Did you mean "tandem"? The kinds are
