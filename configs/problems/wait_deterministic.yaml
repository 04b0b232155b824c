# The long-run share of customers of an M/D/1 queue who wait long.
# Reference: the Cramér-Lundberg constant.
model:
  kind: recursion
  state: {w: 0}
  draws: {gap: exponential(rate=0.8)}
  next: {w: "max(w + 1 - gap, 0)"}
event: {kind: steady_state, target: w > 50}
reference: 3.8203e-10
