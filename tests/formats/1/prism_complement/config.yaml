model: {kind: prism, source: queue.prism}
event: {property: "P=? [G<=5 n<10]"}
budget: {replications: 20, states: 0}
seed: 1
