model:
  kind: tandem
  arrival: 1
  service: [4, 2]
  capacity: [3, 9]
  start: [4, 0]
event:
  target: x2 >= 9
#> start_over_capacity.yaml:6: model.start.0: queue 1 holds 0 to 3 jobs, not 4.
