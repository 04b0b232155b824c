# The decay-rate scheme, Table 1, by scheme (2). The first queue starts with share × B jobs.
parameters: {lambda: 0.3, mu1: 0.36, mu2: 0.34, share: 0, B: 20}
model:
  kind: tandem
  arrival: lambda
  service: [mu1, mu2]
  start: [floor(share * B + 0.5), 0]
event:
  target: x2 >= B
  stop: x1 + x2 == 0
importance: decay_rate
levels: {kind: decay_rate, factor: 4}
method: fixed_splitting
budget: {steps: 2e9}
reference: exact
seed: 1
sweep:
  - {B: 20}
  - {B: 50}
  - {B: 100}
  - {lambda: 0.1, mu1: 0.55, mu2: 0.35, share: 0.6, B: 20}
  - {lambda: 0.1, mu1: 0.55, mu2: 0.35, share: 0.6, B: 50}
  - {lambda: 0.1, mu1: 0.55, mu2: 0.35, share: 0.6, B: 100}
  - {mu1: 0.33, mu2: 0.37, B: 20}
  - {mu1: 0.33, mu2: 0.37, B: 50}
  - {mu1: 0.33, mu2: 0.37, B: 100}
