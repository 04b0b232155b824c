model:
  kind: tandem
  arrival: 1
  service: 4
event:
  target: x2 >= 9
#> number_for_list.yaml:4: model.service: expected a list, such as [1, 2], found 4.
