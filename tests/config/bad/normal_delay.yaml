model:
  kind: gsmp
  state: {n: 0}
  transitions:
    - {delay: normal(mean=9), set: {n: n + 1}}
event: {target: n >= 9, horizon: 1}
#> normal_delay.yaml:5: model.transitions.0.delay: `normal` can be negative, so it is no delay.
#> There are exponential, uniform, lognormal, weibull, pareto, gamma and deterministic.
