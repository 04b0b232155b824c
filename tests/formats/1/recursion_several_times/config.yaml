model:
  kind: recursion
  state: {x: 0}
  draws: {z: normal()}
  next: {x: x + z}
event: {target: x >= 11, at: 8}
sweep: {event.at: [8, 12]}
budget: {replications: 20, states: 0}
seed: 1
