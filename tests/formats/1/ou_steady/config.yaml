model: {kind: ou, matrix: 1, dt: 0.1}
event: {kind: steady_state, target: x1 >= 2.5}
budget: {replications: 20, states: 0}
seed: 1
