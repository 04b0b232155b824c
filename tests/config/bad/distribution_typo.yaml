model:
  kind: recursion
  state: {x: 0}
  draws:
    z: nromal(mean=0, sd=1)
  next:
    x: 0.9 * x + z
event:
  target: x >= 9
  horizon: 10
#> distribution_typo.yaml:5: model.draws.z: unknown distribution "nromal". Did you mean "normal"?
#> There are normal, exponential, uniform, bernoulli, lognormal, weibull, pareto, gamma, poisson,
#> binomial, gumbel, student and deterministic.
