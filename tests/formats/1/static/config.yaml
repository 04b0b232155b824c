model:
  kind: static
  draws: {claim: exponential(size=3)}
event: {target: sum(claim) >= 16}
budget: {replications: 20, states: 0}
seed: 1
