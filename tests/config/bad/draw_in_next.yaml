model:
  kind: recursion
  state: {x: 0}
  draws:
    z: normal(mean=0, sd=1)
  next:
    x: 0.9 * x + normal()
event:
  target: x >= 9
  horizon: 10
#> draw_in_next.yaml:7: model.next.x: normal(…) is random: give it a name under `draws`, and use
#> that.
