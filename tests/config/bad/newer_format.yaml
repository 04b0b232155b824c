format: 2
model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
#> newer_format.yaml:1: format: format 2 needs a newer rarecli.
