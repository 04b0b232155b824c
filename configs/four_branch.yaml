# A static model with four failure regions.
define:
  bent: 3 + 0.1 * (a - b)^2 - abs(a + b) / sqrt(2)
  straight: 7 / sqrt(2) - abs(a - b)
model:
  kind: static
  draws: {a: normal(), b: normal()}
event:
  target: min(bent, straight) + 4 <= 0
# By quadrature.
reference: 2.4897e-10
