model:
  kind: static
  draws: {z: normal(size=10**9)}
event: {target: sum(z) > 9}
#> huge_draw.yaml:3: model.draws.z: an array holds 1 to 500 draws, not 1,000,000,000.
