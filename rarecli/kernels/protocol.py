"""How Python and the compiled driver share their state: names for places in a few arrays."""

# The arrays. The driver is given an address, rows and columns for each, and the sweep's address.
LANES, TABLE, STACK, CLIMBED_ARRAY, ENDED_ARRAY, SETTING_ARRAY, COUNTER_ARRAY = range(7)
STREAMS, CONSTANTS, PENDING_ARRAY, WAITING, COPIES, WEIGHTS, ARRAYS = range(7, 14)

# The rows of the table that the driver keeps for a ladder, a column a level.
LEVEL, FACTOR, LOG_FACTOR, PHASE, STAMP, MASS, SCALE, ARRIVALS, WORK, TABLE_ROWS = range(10)

# The driver's settings.
CEILING, FLOOR, WINDOW_LOW, WINDOW_HIGH, ALLOWANCE, JITTER, TAG, SETTINGS = range(8)

# The driver's counters, which let it return to Python and carry on.
RULE, RESPLIT, CROWDED, SLICE, ROUNDS, ROW, COPY, COUNT, PENDING, VACANCIES, SWEPT = range(11)
STACKED, CLIMBED, ENDED, STEPS, EVENTS, SPLITS, CUTS, PASS, FAULTY = range(11, 20)
NUMBERED, LAUNCHED, COUNTERS = range(20, 23)

# Why the driver returned.
DONE, BUSY, FAULT, WANTS_SWEEP = range(4)
