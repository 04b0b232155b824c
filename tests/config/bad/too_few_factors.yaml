model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
levels: [2, 4, 6]
method: {kind: fixed_splitting, factor: [2, 3]}
#> too_few_factors.yaml:8: method.factor: there are 2 factors for 3 levels. Give one, or one each.
