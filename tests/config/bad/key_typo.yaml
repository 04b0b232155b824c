model:
  kind: tandem
  arrival: 1
  service: [4, 2]
event:
  target: x2 >= 9
buget: {seconds: 1}
#> key_typo.yaml:7: buget: unknown key. Did you mean "budget"? The keys here are
