format: 1
name: config
model: {kind: ou, matrix: 1, dt: 0.1}
event:
  kind: steady_state
  target: x1 >= 2.5
  recurrence:
    importance: {kind: lagged}
    at_most: -3.6392487720758635
  cycles: {warm_up: 0, chains: 256, steps: 1400, factor: 1.1}
budget: {replications: 20, states: 0}
seed: 1
method:
  kind: weight_windows
  sampling: {kind: importance}
  roots: 19000
  width: 20.0
importance:
  kind: margin
  fitted:
    formula:
    - [2.0, -1.0, -1.0, -1.0, 0.0]
    - [1.0, -1.0, -1.0, -1.0, 2.5]
    - [6.0, 0.0, 1.0, -1.0, -1.0]
    - [0.0, 2.0, -1.0, -1.0, -1.0]
levels: [-1.2939747862432704, -0.5045687088328805]
calibration:
  fingerprint: sha256:a50e0090c1f0
  importance: [-2.687069218544138, -1.2939747862432704, -0.5045687088328805]
  log_probability: [0.0, -2.0698873288750255, -4.136417338644009]
  log_target: -6.121117755334852
