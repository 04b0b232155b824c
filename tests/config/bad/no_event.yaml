model:
  kind: tandem
  arrival: 1
  service: [4, 2]
#> no_event.yaml:1: event: this key is missing.
