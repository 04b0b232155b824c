# Glasserman et al., Table I, case I; case II has mu1 = 3 and mu2 = 2. The levels of this one run
# give every smaller k.
parameters: {mu1: 2, mu2: 3, k: 40}
model:
  kind: tandem
  arrival: 1
  service: [mu1, mu2]
event:
  target: min(x1, x2) >= k
  stop: x1 + x2 == 0
importance: min(x1, x2)
levels: {kind: uniform, from: 0, step: 1, count: k - 1}
method: {kind: fixed_splitting, factor: 6, roots: 500}
budget: {steps: 12e9, give_up_steps: 12e9}
reference: exact
seed: 1
