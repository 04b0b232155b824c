# Garvels et al., Tables 1 and 2: the optimal importance, and its estimate by time reversal.
parameters: {mu1: 2, L: 50}
model:
  kind: tandem
  arrival: 1
  service: [mu1, 3]
  capacity: [40, inf]
  start: [1, 0]
event:
  target: x2 >= L
  stop: x2 == 0
method: fixed_splitting
budget: {steps: 1.5e9}
reference: exact
seed: 1
sweep:
  mu1: [2, 3, 4]
  L: [50, 75, 100]
  importance: [exact, reverse_time]
