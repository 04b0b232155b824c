# Two queues in a row whose service times are not exponential.
model:
  kind: tandem
  arrival: 1
  # A number is a rate. A distribution is that of the time itself.
  service:
    - gamma(shape=2, scale=0.25)
    - gamma(shape=2, scale=0.3)
event: {target: x2 >= 25, stop: x1 + x2 == 0}
# Solved as a chain in which each service has two exponential phases.
reference: 6.3205e-8
