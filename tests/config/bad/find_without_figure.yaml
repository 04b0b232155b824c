parameters: {K: 9, idle: 1}
model: {kind: tandem, arrival: 1, service: [K]}
event: {target: x1 >= 9, horizon: 5}
find: {parameter: K, between: [1, 9]}
#> find_without_figure.yaml:4: find.probability: give either this or `estimate`
