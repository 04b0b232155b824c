model: {kind: sde, state: {x: 0}, diffusion: {x: 1}, dt: 0.125}
event: {target: x >= 3.5, at: 1, value: x - 3.5}
method: {kind: fixed_effort, effort: 4000}
budget: {replications: 100000, states: 0}
seed: 1
