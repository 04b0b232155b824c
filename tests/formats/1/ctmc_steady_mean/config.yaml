model:
  kind: ctmc
  state: {n: 0}
  transitions:
    - {rate: 1, set: {n: n + 1}}
    - {when: n > 0, rate: 2, set: {n: n - 1}}
event: {kind: steady_state, value: n}
budget: {replications: 40, states: 0}
seed: 1
