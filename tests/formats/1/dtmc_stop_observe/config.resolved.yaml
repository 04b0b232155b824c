format: 1
name: config
model:
  kind: dtmc
  state: {n: 1}
  transitions:
  - probability: 0.3
    set: {n: n + 1}
  - when: n > 0
    probability: 0.7
    set: {n: n - 1}
event:
  target: n >= 12
  stop: n == 0
  observe: {steps: t}
budget: {replications: 20, states: 0}
seed: 1
method:
  kind: weight_windows
  sampling: {kind: importance}
  roots: 22000
  width: 20.0
importance:
  kind: margin
  fitted:
    formula:
    - [2.0, -1.0, -1.0, -1.0, 0.0]
    - [1.0, -1.0, -1.0, -1.0, 12.0]
    - [6.0, 0.0, 1.0, -1.0, -1.0]
    - [0.0, 2.0, -1.0, -1.0, -1.0]
levels: [-9.0, -7.0, -5.0, -2.0]
calibration:
  fingerprint: sha256:981aba308e42
  importance: [-11.0, -9.0, -7.0, -5.0, -2.0]
  log_probability: [0.0, -2.1328170022717092, -3.835931180075625, -5.566198639071482, -8.073873150721532]
  log_target: -9.799828025621029
