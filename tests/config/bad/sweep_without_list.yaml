model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
sweep:
  seed: 3
#> sweep_without_list.yaml:8: sweep.seed: expected a list of values, found 3.
