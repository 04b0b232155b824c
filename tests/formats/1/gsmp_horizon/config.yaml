model:
  kind: gsmp
  state: {n: 0}
  transitions:
    - {delay: "gamma(shape=2, scale=0.5)", set: {n: n + 1}}
event: {target: n >= 10, horizon: 4}
budget: {replications: 20, states: 0}
seed: 1
