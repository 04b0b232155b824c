parameters: {K: 9, idle: 1}
model: {kind: tandem, arrival: 1, service: [K]}
event: {target: x1 >= 9, horizon: 5}
find: {parameter: idle, probability: 1e-9, between: [1, 9]}
#> find_unused_parameter.yaml:4: find.parameter: neither the model nor the event depends on idle.
