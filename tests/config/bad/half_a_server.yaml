model:
  kind: jackson
  arrival: [1]
  service: [4]
  servers: [1.5]
event:
  target: x1 >= 9
#> half_a_server.yaml:5: model.servers.0: expected inf or a whole number, found 1.5.
