model: {kind: jani, source: ruin.jani}
event: {property: win}
budget: {replications: 20, states: 0}
seed: 1
