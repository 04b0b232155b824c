model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: __import__('os').system('true')
#> code.yaml:6: event.target: unknown function "__import__". There are min, max, sum, any, all,
#> abs, exp, log, sqrt, floor, ceil, sin, cos, tanh, erf, normal_cdf, len and range.
