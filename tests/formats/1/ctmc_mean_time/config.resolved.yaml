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
  kind: mean_time
  target: n >= 18
  recurrence:
    importance: {kind: expression, value: n}
    at_most: 0.0
  cycles: {warm_up: 24, chains: 48, steps: 110, factor: 0.12}
importance: {kind: expression, value: n}
method: {kind: fixed_effort, resampling: uniform, effort: 4000, assignment: fixed}
budget: {replications: 64, states: 0}
seed: 1
levels: [3.0, 5.0, 7.0, 9.0, 11.0, 14.0, 16.0]
calibration:
  fingerprint: sha256:6bb566b30cc4
  importance: [0.0, 3.0, 5.0, 7.0, 9.0, 11.0, 14.0, 16.0]
  log_probability: [0.0, -1.9391927613077886, -3.3892253334811633, -4.840124333626844, -6.201893763820472,
    -7.61082683589851, -9.695572873836847, -11.202905563333793]
  log_target: -12.601272505687955
