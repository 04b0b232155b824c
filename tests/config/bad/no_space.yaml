model:
  kind: tandem
  arrival:1
  service: [4, 2]
event:
  target: x2 >= 9
#> no_space.yaml:3: put a space after the ":".
