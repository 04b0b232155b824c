model:
  kind: ctmc
  state: {n: 0}
  transitions:
    - {rate: 1, set: {n: n + 1}}
    - {when: n > 0, rate: 2, set: {n: n - 1}}
event: {target: n >= 10, after: 4, horizon: 5}
budget: {replications: 20, states: 0}
seed: 1
