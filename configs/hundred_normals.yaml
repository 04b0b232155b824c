# A static model in a hundred dimensions.
model:
  kind: static
  draws: {z: normal(size=100)}
event: {target: sum(z) >= 60}
# The sum is normal, with a standard deviation of 10.
reference: 9.8659e-10
