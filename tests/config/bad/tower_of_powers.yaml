parameters: {big: 9^9^9}
model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
#> tower_of_powers.yaml:1: parameters.big: overflow: pow of 9 and 3.8742e+08 is no finite number.
