"""The memory layout of a particle, in a record and in the SIMD lanes. All entries are doubles.

A population is an array with one record in each row. The lanes are its transpose, with one particle
in each column, under a few rows of bookkeeping.
"""

BLOCK = 16
"""The most lanes that are stepped together."""
ROW_PADDING = 24
"""The doubles by which a row of the lanes is longer than the number of lanes. A row then takes an
odd number of cache lines, which spreads the rows over the cache."""

# The columns of a record.
LOG_WEIGHT = 0
"""The logarithm of the particle's weight."""
VALUE = 1
"""The value of the importance function, and +inf after a hit."""
INSIDE = 2
"""1 if the particle is in the stop set, and otherwise 0."""
PARENT = 3
"""The particle's row in the population that was launched."""
TIME = 4
"""The particle's clock, in the model's unit of time."""
STATE = 5
"""The first state variable. The others follow it."""
TIME_IN_TARGET = LOG_WEIGHT
"""The time spent in the target. A kernel that measures it needs no weight, and uses that column."""

# The rows of the lanes.
STATUS = 0
"""One of the statuses below, or else a fault: -1 for the program's first check, and so on."""
LOW = 1
"""The importance below which the lane pauses."""
HIGH = 2
"""The importance at or above which the lane pauses."""
STEPS_LEFT = 3
"""The number of steps that the lane may still take before it pauses."""
LEVEL_INDEX = 4
"""Under a splitting rule, the number of levels below the path. Kernels use neither this row nor the
next two, whose meaning depends on the driver's rule."""
MARK = 5
"""A number that the rule keeps for a path, such as the level at which a RESTART retrial began."""
PEAK = 6
"""A count that the rule keeps for a path, such as the most levels that it has passed."""
RECORD = 7
"""The first row of the particle's record."""

# The statuses of a lane.
RUNNING = 0
"""The kernel steps the lane."""
PAUSED = 1
"""The lane waits for the driver to deal with it."""
STOPPED = 2
"""The path has ended without a hit or been killed, or its cycle is complete."""
VACANT = 3
"""The lane holds no path."""

LARGEST = 1e300
"""Importance values are clamped to ±LARGEST, which keeps +inf for hits."""
