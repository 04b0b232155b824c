model:
  kind: ctmc
  state: {n: 1}
  transitions:
    - {name: up, rate: 1, set: {n: min(n + 1, 9)}}
    - {name: down, when: n > 0, rate: 2, set: {n: n - 1}}
event:
  target: n >= 9
#> comma_in_braces.yaml:5: YAML cuts a value in braces at each comma, here before "9)". Quote the
#> expression.
