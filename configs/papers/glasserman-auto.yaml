# The questions of Glasserman et al., Table I, with everything left to the pilot.
parameters: {mu1: 2, mu2: 5 - mu1, k: 40}
model:
  kind: tandem
  arrival: 1
  service: [mu1, mu2]
event:
  target: min(x1, x2) >= k
  stop: x1 + x2 == 0
budget: {relative_error: 0.01}
reference: exact
seed: 1
sweep:
  mu1: [2, 3]
  k: [10, 20, 30, 40]
