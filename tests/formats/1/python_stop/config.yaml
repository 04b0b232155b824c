model: {kind: python, source: "walk.py:Walk"}
event: {target: n >= 12, stop: n == 0}
importance: n
method: {kind: fixed_effort, effort: 1000}
budget: {replications: 20, states: 0}
seed: 1
