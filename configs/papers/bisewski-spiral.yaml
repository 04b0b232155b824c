# Bisewski et al., Table 3. Each threshold gives a probability of 1e-6.
parameters: {theta: 0.5, u: 3.371732}
model:
  kind: ou
  matrix: [[1, theta], [-theta, 1]]
  dt: 0.01
event:
  kind: steady_state
  target: x1 >= u
  recurrence: x1 <= 0
importance: x1
method: fixed_splitting
budget: {steps: 4e9}
reference: exact
seed: 1
sweep:
  - {theta: 0.5, u: 3.371732}
  - {theta: 1, u: 3.378112}
  - {theta: 1.5, u: 3.388826}
  - {theta: 2, u: 3.403998}
  - {theta: 3, u: 3.448496}
