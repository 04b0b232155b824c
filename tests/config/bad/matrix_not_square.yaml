model:
  kind: ou
  matrix: [[1, 0], [0]]
  dt: 0.01
event: {target: x1 > 3, horizon: 1}
#> matrix_not_square.yaml:3: model.matrix.1: expected 2 values, as the matrix has 2 rows, found 1.
