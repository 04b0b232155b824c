format: 1
parameters: {L: 12}
model: {kind: tandem, arrival: 1, service: [4, 2], capacity: [200, inf]}
event: {target: x2 >= L, stop: x1 + x2 == 0}
budget: {replications: 12}
reference: exact
seed: 1
sweep:
  - {importance: exact, method: restart}
  - {importance: learned, event: {kind: steady_state, target: x2 >= L}}
