format: 1
name: config
model: {kind: python, source: 'walk.py:Walk'}
event: {target: n >= 12, stop: n == 0}
importance: {kind: expression, value: n}
method: {kind: fixed_effort, resampling: uniform, effort: 1000, assignment: fixed}
budget: {replications: 20, states: 0}
seed: 1
levels: [2.0, 4.0, 6.0, 8.0, 10.0]
calibration:
  fingerprint: sha256:ed778bcdc14b
  importance: [1.0, 2.0, 4.0, 6.0, 8.0, 10.0]
  log_probability: [0.0, -1.20898534614948, -3.0712692161999042, -4.780520557862713, -6.432846399474569,
    -8.170856592708432]
  log_target: -9.882238641054897
