model:
  kind: tandem
  arival: 1
  service: [4, 2]
event:
  target: x2 >= 9
#> nested_key_typo.yaml:3: model.arival: unknown key. Did you mean "arrival"? The keys here are
