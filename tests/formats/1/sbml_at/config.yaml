model: {kind: sbml, source: immigration.xml}
event: {target: X >= 11, at: 3}
budget: {replications: 20, states: 0}
seed: 1
