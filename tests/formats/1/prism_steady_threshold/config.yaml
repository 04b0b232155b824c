model: {kind: prism, source: queue.prism}
event: {property: "S<0.001 [n>=12]"}
budget: {replications: 20, states: 0}
seed: 1
