parameters: {t: 1}
model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
#> parameter_named_t.yaml:1: parameters.t: "t" is the elapsed time. Choose another name.
