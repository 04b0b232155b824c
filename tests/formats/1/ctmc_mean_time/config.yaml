model:
  kind: ctmc
  state: {n: 0}
  transitions:
    - {rate: 1, set: {n: n + 1}}
    - {when: n > 0, rate: 2, set: {n: n - 1}}
event: {kind: mean_time, target: n >= 18}
importance: n
method: {kind: fixed_effort, effort: 4000}
budget: {replications: 100000, states: 0}
seed: 1
