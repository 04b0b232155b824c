"""The estimators. Each turns a Plan into one Replication, and none knows the model.

Throughout, γ is the probability to be estimated, and g an estimate of the committor: the
probability of reaching the target from a state. A root is a path that begins at the start.
"""
