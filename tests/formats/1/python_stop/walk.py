import numpy as np


class Walk:
    variables = ("n",)

    def start(self, count, rng):
        return np.ones((count, 1))

    def step(self, states, rng):
        return states + np.where(rng.random(states.shape) < 0.3, 1, -1)
