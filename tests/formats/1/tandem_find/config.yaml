parameters: {speed: 2, top: 12}
model: {kind: tandem, arrival: 1, service: [speed]}
event: {target: x1 >= top, stop: x1 == 0}
find: {parameter: speed, probability: 1e-5, between: [1.5, 5]}
importance: x1
method: {kind: fixed_effort, effort: 2000}
budget: {replications: 20, states: 0}
seed: 1
