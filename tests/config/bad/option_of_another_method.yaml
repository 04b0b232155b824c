model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
method: {kind: restart, effort: 10}
#> option_of_another_method.yaml:7: method.effort: unknown key. The keys here are
