model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: 
#> empty_target.yaml:6: event.target: this key is missing.
