parameters: {mu: 2}
model:
  kind: tandem
  arrival: 1
  service: [4, mu]
event:
  target: x2 >= 9
sweep:
  mu: [1, -1]
#> sweep_bad_row.yaml:5: model.service.1: must be greater than or equal to 0, but is -1. This is in
#> row 2 of the sweep (mu = -1).
