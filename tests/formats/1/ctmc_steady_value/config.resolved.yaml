format: 1
name: config
model:
  kind: ctmc
  state: {n: 0}
  transitions:
  - rate: 1
    set: {n: n + 1}
  - when: n > 0
    rate: 2
    set: {n: n - 1}
event:
  kind: steady_state
  target: n >= 12
  value: n - 10
  recurrence:
    importance: {kind: expression, value: n}
    at_most: 0.0
  cycles: {warm_up: 24, chains: 32, steps: 140, factor: 1.0}
importance: {kind: expression, value: n}
method: {kind: fixed_effort, resampling: uniform, effort: 4000, assignment: fixed}
budget: {replications: 106, states: 0}
seed: 1
levels: [3.0, 5.0, 7.0, 10.0]
calibration:
  fingerprint: sha256:34c0a53ef0b7
  importance: [0.0, 3.0, 5.0, 7.0, 10.0]
  log_probability: [0.0, -1.9391927613077886, -3.3954429700920334, -4.778588447998696, -6.849299443283039]
  log_target: -8.202159028316693
