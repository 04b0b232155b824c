# The questions of bisewski-spiral.yaml, with everything left to the pilot.
parameters: {theta: 0.5, u: 3.371732}
model:
  kind: ou
  matrix: [[1, theta], [-theta, 1]]
  dt: 0.01
event:
  kind: steady_state
  target: x1 >= u
budget: {relative_error: 0.01}
reference: exact
seed: 1
sweep:
  - {theta: 0.5, u: 3.371732}
  - {theta: 1, u: 3.378112}
  - {theta: 1.5, u: 3.388826}
  - {theta: 2, u: 3.403998}
  - {theta: 3, u: 3.448496}
