"""Indices into the arrays through which Python and the compiled driver share their state."""

# The last name of each group, except for the return codes, is the number of names before it.

# The arrays. The driver is given an address, rows and columns for each, and the sweep's address.
# LANES to STREAMS, and LISTS, are described in `DriverArrays`. CONSTANTS and SCRATCH belong to the
# kernel. WAITING, COPIES and WEIGHTS are the records, copies and log weights of the population.
LANES, TABLE, STACK, CLIMBED_ARRAY, ENDED_ARRAY, SETTING_ARRAY, COUNTER_ARRAY = range(7)
STREAMS, CONSTANTS, SCRATCH, LISTS, WAITING, COPIES, WEIGHTS, ARRAYS = range(7, 15)

# The lists of lane numbers: those that wait for the rule, those that can take a new path, those
# whose path goes on, and two for temporary use.
PAUSED, FREE, LIVE, FIRST, SECOND, LIST_ROWS = range(6)

# The table of a ladder has a column for each level and one for the target. A lane whose level
# index is k runs in [BELOW[k], ABOVE[k]), and with k levels passed, up to NEXT[k].
#   FACTOR, LOG_FACTOR  the level's splitting factor, and its log
#   PHASE               the position in [0, 1) of periodic roulette; negative until it is drawn
#   MASS, SCALE         the first passages of the level weigh MASS × exp(SCALE) in all
#   ARRIVALS, WORK      their number, and the steps spent on the way from the level before
BELOW, ABOVE, NEXT, FACTOR, LOG_FACTOR, PHASE, MASS, SCALE, ARRIVALS, WORK, TABLE_ROWS = range(11)

# The settings of a launch.
#   CEILING, FLOOR           the importance at which a path is reported, and below which it dies
#   WINDOW_LOW, WINDOW_HIGH  the weight window, as bounds on log weight + importance
#   ALLOWANCE, JITTER        a path may take ALLOWANCE + floor(JITTER × uniform) steps
CEILING, FLOOR, WINDOW_LOW, WINDOW_HIGH, ALLOWANCE, JITTER, SETTINGS = range(7)

# The counters, which let the driver return to Python and carry on.
#   NUMBERED    1 if a path's parent is its number in the order of launch, and not its row
#   START_INDEX the level index with which new paths start
#   CROWDED     1 once splitting has exploded, and must be held back
#   SLICE       the steps after which the driver returns to Python
#   ROUNDS      the most steps that a lane takes in one sweep
#   ROW, COPY   the row of the population, and the copy of it, that is launched next
#   LAUNCHED    the paths launched so far
#   COUNT       the lanes that a sweep covers, of which VACANCIES hold no path
#   PENDING     the length of the PAUSED list
#   SWEPT       1 if the lanes that the last sweep paused are yet to be listed
#   STACKED, CLIMBED, ENDED      the rows in use in STACK, CLIMBED_ARRAY and ENDED_ARRAY
#   STEPS, EVENTS, SPLITS, CUTS  the steps, the pauses, the copies made and the paths cut off
#   FAULTY      the lane that met a fault
#   PATIENCE    the steps that paused lanes may waste before a sweep ends
NUMBERED, START_INDEX, CROWDED, SLICE, ROUNDS, ROW, COPY, LAUNCHED, COUNT, PENDING = range(10)
VACANCIES, SWEPT, STACKED, CLIMBED, ENDED, STEPS, EVENTS, SPLITS, CUTS, FAULTY = range(10, 20)
PATIENCE, COUNTERS = range(20, 22)

# Why the driver returned: all paths have ended; its slice of work or a buffer is used up; a lane
# met a fault; or Python must step a black-box model.
DONE, BUSY, FAULT, WANTS_SWEEP = range(4)
