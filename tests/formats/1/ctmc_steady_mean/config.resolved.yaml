format: 1
name: config
model:
  kind: ctmc
  state: {n: 0}
  transitions:
  - rate: 1
    set: {n: n + 1}
  - when: n > 0
    rate: 2
    set: {n: n - 1}
event:
  kind: steady_state
  value: n
  cycles: {warm_up: 24, chains: 256, steps: 48000, factor: 1.0}
budget: {replications: 40, states: 0}
seed: 1
method: {kind: monte_carlo, paths: 1}
