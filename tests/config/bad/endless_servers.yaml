model: {kind: jackson, arrival: [1], service: [uniform()], servers: [inf]}
event: {target: x1 > 9, horizon: 1}
#> endless_servers.yaml:1: model.service.0: each server with such a service time needs a clock,
#> and 200 are allowed in all. Give fewer `servers`, or a `capacity`.
