# Arrivals whose rate changes with the time.
model:
  kind: ctmc
  state: {n: 0}
  transitions:
    - {name: arrival, rate: 1 + sin(t), set: {n: n + 1}}
event: {target: n >= 25, horizon: 5}
# The count by time 5 is Poisson, with mean 6 - cos(5).
reference: 2.298e-9
