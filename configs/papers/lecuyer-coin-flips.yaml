# L'Ecuyer et al., §1.3: a stage is one toss of a coin, so one step is one unit of work.
parameters:
  gamma: 1e-9
  stages: 13
  p: gamma ^ (1 / stages)
model:
  kind: dtmc
  state: {heads: 0, tails: 0}
  transitions:
    - {name: head, probability: p, set: {heads: heads + 1}}
    - {name: tail, probability: 1 - p, set: {tails: 1}}
event:
  target: heads >= stages
  stop: tails == 1
importance: heads
levels: {kind: uniform, from: 0, step: 1, count: stages - 1}
budget: {replications: 1500}
reference: gamma
seed: 1
sweep:
  method:
    - {kind: fixed_effort, effort: 1000}
    - {kind: fixed_splitting, roots: 1000, factor: 1 / p}
  stages: [5, 7, 10, 13, 17, 24, 36]
