format: 1
name: config
parameters: {speed: 2.741993118, top: 12}
model:
  kind: tandem
  arrival: 1
  service: [speed]
event: {target: x1 >= top, stop: x1 == 0}
find: null
importance: {kind: expression, value: x1}
method: {kind: fixed_effort, resampling: uniform, effort: 2000, assignment: fixed}
budget: {replications: 20, states: 0}
seed: 70000134
levels: [2.0, 4.0, 5.0, 7.0, 9.0, 10.0]
calibration:
  fingerprint: sha256:ea7101d61d46
  importance: [0.0, 2.0, 4.0, 5.0, 7.0, 9.0, 10.0]
  log_probability: [0.0, -1.3509272172825995, -3.4954749078368206, -4.564043075156554, -6.662687823820826,
    -8.679778234958526, -9.679450575771734]
  log_target: -11.726028103832395
