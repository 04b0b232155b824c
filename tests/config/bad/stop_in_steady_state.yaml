model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
  kind: steady_state
  stop: x1 == 0
#> stop_in_steady_state.yaml:8: event.stop: unknown key. The keys here are
