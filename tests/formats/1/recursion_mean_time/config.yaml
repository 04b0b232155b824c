model:
  kind: recursion
  state: {x: 0}
  draws: {z: normal()}
  next: {x: z}
event: {kind: mean_time, target: x >= 3}
importance: x
method: fixed_effort
budget: {replications: 20, states: 0}
seed: 1
