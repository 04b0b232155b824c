model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
sweep:
  method:
    - restart
    - restrat
#> sweep_bad_value.yaml:10: method: unknown kind "restrat". Did you mean "restart"? The kinds are
