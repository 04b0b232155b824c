model:
  kind: jackson
  arrival: [1, 0]
  service: [4, 2]
  routing:
    - [0, 1]
    - [0.6, 0.6]
event:
  target: x2 >= 9
#> routing_over_one.yaml:7: model.routing.1: the row sums to 1.2, which is over 1.
