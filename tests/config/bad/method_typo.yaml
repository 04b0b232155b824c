model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
method: fixed_efort
#> method_typo.yaml:7: method: unknown kind "fixed_efort". Did you mean "fixed_effort"? The kinds
#> are
