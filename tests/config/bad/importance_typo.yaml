model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
importance: lerned
#> importance_typo.yaml:7: importance: unknown kind "lerned". Did you mean "learned"? The kinds are
