model: {kind: tandem, arrival: 1, service: [gama(shape=2)]}
event: {target: x1 > 9, horizon: 1}
#> service_typo.yaml:1: model.service.0: unknown distribution "gama". Did you mean "gamma"? There
#> are normal, exponential, uniform, bernoulli, lognormal, weibull, pareto, gamma, poisson,
#> binomial, gumbel, student and deterministic.
