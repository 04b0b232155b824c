# Bisewski et al., Table 1. The thresholds give probabilities of 1e-3 to 1e-7.
parameters: {u: 2.190608}
model: {kind: ou, matrix: [[1]], dt: 0.01}
event:
  kind: steady_state
  target: x1 >= u
  recurrence: x1 <= 0
importance: x1
method: fixed_splitting
budget: {relative_error: 0.005}
reference: exact
seed: 1
sweep:
  u: [2.190608, 2.636341, 3.023301, 3.369613, 3.685713]
