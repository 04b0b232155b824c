model:
  kind: jackson
  arrival: [1, 0]
  service: [4, 3]
  routing: [[0, 1], [0.2, 0]]
event: {kind: steady_state, target: x2 >= 10}
method: {kind: weight_windows, roots: 2000}
budget: {replications: 100000, states: 0}
seed: 1
