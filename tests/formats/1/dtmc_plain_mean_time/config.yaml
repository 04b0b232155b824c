model:
  kind: dtmc
  state: {n: 0}
  transitions:
    - {probability: 0.25, set: {n: n + 1}}
    - {when: n > 0, probability: 0.5, set: {n: n - 1}}
event: {kind: mean_time, target: n >= 3}
budget: {replications: 20, states: 0}
seed: 1
