# Garvels et al., Table 3. The paper has no rows with the optimal importance here.
parameters: {L: 10}
model:
  kind: tandem
  arrival: 1
  service: [2, 2, 4]
  capacity: [40, 20, inf]
  start: [1, 1, 0]
event:
  target: x3 >= L
  stop: x3 == 0
method: fixed_splitting
budget: {steps: 1e9}
reference: exact
seed: 1
sweep:
  L: [10, 15, 20]
  importance: [x3, exact, reverse_time]
