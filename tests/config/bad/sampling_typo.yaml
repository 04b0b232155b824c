model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
method:
  kind: importance_sampling
  sampling: {rates: {arival: 2}}
#> sampling_typo.yaml:9: method.sampling.rates.arival: unknown transition. Did you mean "arrival"?
#> This model has arrival, service1 and service2.
