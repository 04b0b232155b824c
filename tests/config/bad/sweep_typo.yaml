parameters: {load: 1}
model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
sweep:
  laod: [1, 2]
#> sweep_typo.yaml:9: sweep.laod.0: "laod" is neither a parameter nor a key. Did you mean "load"?
