# Bisewski et al., Table 2, on a stand-in for their unpublished matrix: 1e-3 to 1e-7.
parameters: {u: 4.902588}
model:
  kind: ou
  matrix:
    - [   1,  1.2,  0.8, -0.8, -0.6,  1.1, -1.5,    1,  0.9, -0.1]
    - [   0,  1.2, -0.7, -0.2,    0,  0.2,  1.5,  0.9,  0.4,  1.5]
    - [   0,    0,  1.4, -1.4, -1.4,    0, -0.1,  1.3,  0.4,    0]
    - [   0,    0,    0,  1.6,  0.6, -0.9, -0.4, -1.5,    1,   -1]
    - [   0,    0,    0,    0,  1.8,  0.7, -1.2,  0.1,    0,  1.1]
    - [   0,    0,    0,    0,    0,    2,  0.9, -0.4,  1.4,  0.3]
    - [   0,    0,    0,    0,    0,    0,  2.2, -1.2,  1.4, -0.9]
    - [   0,    0,    0,    0,    0,    0,    0,  2.4,  0.2, -1.1]
    - [   0,    0,    0,    0,    0,    0,    0,    0,  2.6, -0.8]
    - [   0,    0,    0,    0,    0,    0,    0,    0,    0,  2.8]
  dt: 0.01
event:
  kind: steady_state
  target: x1 >= u
  recurrence: x1 <= 0
importance: x1
method: fixed_splitting
budget: {steps: 1.5e9}
reference: exact
seed: 1
sweep:
  u: [4.902588, 5.900141, 6.766159, 7.541207, 8.248638]
