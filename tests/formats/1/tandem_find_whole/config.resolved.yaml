format: 1
name: config
parameters: {speed: 2, top: 14}
model:
  kind: tandem
  arrival: 1
  service: [speed]
event: {target: x1 >= top, stop: x1 == 0}
find: null
importance: {kind: expression, value: x1}
method: {kind: fixed_effort, resampling: uniform, effort: 2000, assignment: fixed}
budget: {replications: 20, states: 0}
seed: 30000058
levels: [3.0, 5.0, 7.0, 9.0, 12.0]
calibration:
  fingerprint: sha256:7cf2d0ab1987
  importance: [0.0, 3.0, 5.0, 7.0, 9.0, 12.0]
  log_probability: [0.0, -1.9368314851221085, -3.3713454185129725, -4.755303633210232, -6.192880918016977,
    -8.301381263754998]
  log_target: -9.738968919262438
