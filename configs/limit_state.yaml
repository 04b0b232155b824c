# Structural reliability: a failure that depends on a few random numbers, with no time.
model:
  kind: static
  draws:
    a: normal(mean=78064, sd=11710)
    b: normal(mean=0.0104, sd=0.00156)
event: {target: a * b <= 146.14}
# By quadrature.
reference: 1.4533e-7
