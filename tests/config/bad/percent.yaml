model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
budget: {relative_error: 5%}
#> percent.yaml:7: budget.relative_error: the expression ends too soon. Write a percentage as a
#> fraction, such as 0.02.
