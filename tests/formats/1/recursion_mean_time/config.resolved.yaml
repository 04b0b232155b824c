format: 1
name: config
model:
  kind: recursion
  state: {x: 0}
  draws: {z: normal()}
  next: {x: z}
event:
  kind: mean_time
  target: x >= 3
  recurrence:
    importance: {kind: expression, value: x}
    at_most: -0.05359076723676638
  cycles: {warm_up: 24, chains: 160, steps: 110, factor: 0.66}
importance: {kind: expression, value: x}
method: {kind: fixed_effort, resampling: uniform, effort: 87000, assignment: fixed}
budget: {replications: 20, states: 0}
seed: 1
levels: [1.5889605476983164, 2.2775393186396395]
calibration:
  fingerprint: sha256:ec246011a154
  importance: [-0.7200526932734435, 1.5889605476983164, 2.2775393186396395]
  log_probability: [0.0, -1.611439915104774, -3.2284515259038837]
  log_target: -4.969909538606828
