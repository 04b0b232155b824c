# Bisewski et al., Table 4: Franzke's climate model, read with L21 = +1 and a damping of 1 for
# y1 and y2. That reading is our inference; as printed, the model does not give the table.
parameters: {eps: 0.2, u: 16}
model:
  kind: sde
  state: {x1: 5, x2: 0, y1: 0, y2: 0}
  drift:
    x1: -x2 * (1 + x1 - x2) - 0.2 * x1 - 0.25 - 0.2 * y1 + 4 * x2 * y1 + 0.5 * x1 * y1
    x2: x1 * (1 + x1 - x2) - 0.1 * x2 + 0.2 * y2 + 4 * x1 * y1 - 0.7 * x2 * y2
    y1: 0.2 * x1 - 8 * x1 * x2 - 0.5 * x1^2 - y1
    y2: -0.2 * x2 + 0.7 * x2^2 - y2
  diffusion:
    y1: 3 / sqrt(eps)
    y2: 1 / sqrt(eps)
  dt: 0.01
  substeps: 100
  scheme: euler
event:
  kind: steady_state
  target: x1 >= u
  recurrence: x1 <= 7.9
importance: x1
method: fixed_splitting
budget: {relative_error: 0.02}
seed: 1
sweep:
  u: [14, 15, 16, 17.5, 18.5]
