format: 1
name: config
model: {kind: prism, source: model-8b93a8754f7e/queue.prism}
event:
  property: S<0.001 [n>=12]
  recurrence:
    importance:
      kind: margin
      fitted:
        formula:
        - [2.0, -1.0, -1.0, -1.0, 0.0]
        - [1.0, -1.0, -1.0, -1.0, 12.0]
        - [6.0, 0.0, 1.0, -1.0, -1.0]
        - [0.0, 2.0, -1.0, -1.0, -1.0]
    at_most: -12.0
  cycles: {warm_up: 24, chains: 256, steps: 1200, factor: 4.6}
budget: {replications: 20, states: 0}
seed: 1
method:
  kind: weight_windows
  sampling: {kind: importance}
  roots: 13000
  width: 20.0
importance:
  kind: margin
  fitted:
    formula:
    - [2.0, -1.0, -1.0, -1.0, 0.0]
    - [1.0, -1.0, -1.0, -1.0, 12.0]
    - [6.0, 0.0, 1.0, -1.0, -1.0]
    - [0.0, 2.0, -1.0, -1.0, -1.0]
levels: [-9.0, -6.0, -3.0]
calibration:
  fingerprint: sha256:5438551897ba
  importance: [-12.0, -9.0, -6.0, -3.0]
  log_probability: [0.0, -1.9257252418962159, -4.060158463033901, -6.148019348126493]
  log_target: -8.18865403907926
