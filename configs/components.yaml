# Forty components, each with its own rate of failure: arrays, loops and a definition.
parameters: {n: 40}
define: {broken: sum(down)}
model:
  kind: ctmc
  state:
    down: {size: n, value: 0}
  transitions:
    - name: fails
      for: i in range(n)
      when: down[i] == 0
      rate: 0.002 * (1 + i / 10)
      set: {"down[i]": 1}
event: {target: broken >= 15, horizon: 10}
