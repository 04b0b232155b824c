parameters: {K: 9, idle: 1}
model: {kind: tandem, arrival: 1, service: [K]}
event: {target: x1 >= 9, horizon: 5}
find: {parameter: K, probability: 1e-9, between: [9, 1]}
#> find_ends_reversed.yaml:4: find.between: the second end must be above the first.
