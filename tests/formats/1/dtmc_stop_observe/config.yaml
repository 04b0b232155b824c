model:
  kind: dtmc
  state: {n: 1}
  transitions:
    - {probability: 0.3, set: {n: n + 1}}
    - {when: n > 0, probability: 0.7, set: {n: n - 1}}
event: {target: n >= 12, stop: n == 0, observe: {steps: t}}
budget: {replications: 20, states: 0}
seed: 1
