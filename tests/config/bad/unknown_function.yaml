model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: sqr(x2) >= 3
#> unknown_function.yaml:6: event.target: unknown function "sqr". Did you mean "sqrt"? There are
#> min, max, sum, any, all, abs, exp, log, sqrt, floor, ceil, sin, cos, tanh, erf, normal_cdf, len
#> and range.
