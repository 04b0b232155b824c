"""The numbers that steer the pilot, each with what it trades off.

Work is in nominal nanoseconds. `make bench ONLY=ablation` shows what changing one does.
"""

from rarecli.engine.meter import SECOND

# The pilot's budget.

PILOT_SHARE = 1 / 3
"""The share of `budget.seconds` that the pilot may use. More finds better plans for hard problems,
and leaves less time to run them."""
USUAL_PILOT = 20 * SECOND
"""The pilot's work where the budget has no `seconds`."""
LONGEST_PILOT = 600 * SECOND
"""The pilot's work however many `seconds` there are. Its fits have stopped improving by then."""
FITTING_SHARE = 0.8
"""The share of the pilot's work after which nothing more is fitted, and of the time left that one
fit may take. The rest lets each method be tried with the last fit."""
LOOP_SHARE_OF_TIME = 0.9
"""The share of the pilot's time that its loop may use. The rest sizes the chosen plan."""
LEAST_SHARE_LEFT = 0.1
"""The share of the pilot's work that each step after the loop gets, even if the loop used it
all."""
SUBTASK_SHARE = 1 / 3
"""The share of the work that is left which one trial or one measurement of the levels may use.
More lets a dear candidate finish, and leaves less for those after it."""
SUBTASK_SHARE_OF_TIME = 1 / 2
"""The same share of the time that is left. It is larger, so that the clock seldom decides."""
SMALL_MODEL = 100_000
"""The most states that `importance: auto` enumerates. More makes more importance functions exact,
and wastes more time on models that turn out to be too large."""
SMALL_MODEL_WORK = 5 * SECOND
"""The pilot's work from which it may enumerate that many. A shorter pilot enumerates fewer."""

# When the loop stops.

WAIT_PER_WORK = 2.5
"""How much longer a user waits for the pilot's work than for the same work of the run, which has
larger populations and every core. A larger value ends the pilot sooner, with a worse plan."""
TRIAL_SETUP = 0.15 * SECOND
"""What a trial is taken to cost beside its steps, as it may need a kernel of its own."""
VARIANCE_INFLATION = 4.0
"""A trial of relative variance v rests on few roots, and understates that variance. The cost of its
run is multiplied by 1 + this × v, so a larger value keeps the pilot going after a lucky trial."""
MOST_FITS = 8
"""The most times that a learned importance is fitted, each time to a longer exploration."""

# Trials.

TRIAL_RUNS = 4
"""The runs of one trial. Fewer make it cheaper, and its variance and median less certain."""
TRIAL_WORK = 0.6 * SECOND
"""The most work for a trial of the pilot's own choosing, or half that of the exploration's last run
if that is more. A candidate that needs more is seldom the best."""
TRIAL_RUN_WORK = 0.02 * SECOND
"""The work that one run of independent roots aims at."""
TRIAL_PATHS = 1000
"""The usual paths on a level in a trial. Fewer die out more often."""
TRIAL_PATHS_PER_NAT = 10
"""The paths on a level for each nat of the answer, where that is more."""
TRIAL_GROWTH = 5
"""The factor by which a trial that rests on too few roots is enlarged, once. A larger one shows
more hard problems' plans to be sound, and wastes more on bad ones."""
LARGEST_VARIANCE = 1.0
"""The relative variance of one run from which a trial is unsound: it then rests on a root or
two."""
LARGEST_SPREAD = 5.0
"""The relative variance of the committor among a level's entrance states from which a trial is
unsound. A larger value accepts poorer importance functions, whose runs then tend to be too low."""
HEAVY_TAIL = 0.45
"""The Pareto index of the likelihood ratios from which a trial is unsound. From 0.5 their variance
is infinite."""
UNEVEN_TAIL = 0.25
"""The index from which a tilt of a jump model is at risk of a bias. Such a tilt almost never takes
a jump whose fitted committor is far too low, so the paths through it go missing."""
UNEVEN_TILT_PENALTY = 10 * SECOND
"""How much longer a run may take in order to avoid such a tilt."""
LARGEST_ALLOWANCE_FOR_CHANCE = 0.5
"""The most nats by which a trial may fall short of the lower bound, however uncertain it is."""
EXPLORATION_RUNS = 4
"""The number of the exploration's latest runs that give a lower bound."""
LEAST_EXPLORATION_SPREAD = 0.3
"""The least standard deviation, in nats, that those runs are taken to have. A smaller value gives a
higher bound, which drops more trials that missed a route, and more that did not."""

# What the paths are taken to be like.

UNSEEN_LEAPS = 0.005
"""The mean number of leaps that no plain path would take, on a path to the target, from which plain
paths do not suffice. It is about the share of the answer that they would miss."""
FREQUENT_LEAPS = 0.05
"""The mean number of leaps of any kind from which stretched steps are worth a trial."""
UNSEEN_LEAPS_FOR_LEVELS = 0.1
"""The mean number of unseen leaps from which the levels are measured under a wider law too."""

# The options of a plan.

LEVEL_PROBABILITY = 0.15
"""The conditional probability of a level under `method: auto`. It is below the textbook's 0.2,
which counts steps, because to pause a path costs as much as ten."""
TRUE_LAW_WEIGHT = 0.03
"""The weight of the true law in a tilt of a jump model. It bounds each step's likelihood ratio by
its reciprocal, and adds variance on every step."""
UNEVEN_ORIGINS = 10.0
"""The relative variance of the committor over the cycles' origins from which the recurrence set is
chosen anew. A smaller value makes more pilots run their loop twice."""

# The size of a replication.

REPLICATIONS = 100
"""The replications that a run should have, if each is then long enough. More show the error better,
and cost more in overhead."""
REPLICATIONS_IF_OVERHEAD_MATTERS = 50
"""The replications that a run should have even if their launches then cost over a tenth of it."""
FEWEST_REPLICATIONS = 30
"""The replications that must fit into the budget's hard limit."""
USUAL_REPLICATION = 0.03 * SECOND
"""The work that a replication is expected to take, before it has been sized."""
SHORT_REPLICATION = 0.05 * SECOND
"""The work that a replication need not exceed. Longer ones overshoot the wanted error more."""
LONG_REPLICATION = 0.5 * SECOND
"""The work that a replication may take in order to have a small variance."""
REPLICATION_VARIANCE = 0.15
"""The relative variance that a replication of interacting paths should stay under. Beyond it, a
product of many stages is noticeably skewed."""
LARGEST_SIZE = 1_000_000
"""The most paths, or entries into the recurrence set, of one replication. It bounds the memory."""
FEWEST_ENTRIES = 300
"""The entries into the recurrence set that the long chains of a replication should see."""
