"""The predictor's tuned numbers, each with its reason.

"Flat" means that halving or doubling it moved the arena's and the event logs' scores by under 0.5%. The studies
`ablation`, `calibration` and `events` in `experiments/` show what the parts are worth.
"""

import numpy as np

# Folds and origins.
FOLDS = 5  # with ten spells, each version still learns from eight
DOMINANT_RECORD = 0.67  # a panel with a greater share of its changes in one record is folded within records
ORIGINS = 3000  # of a regular series, shared among its regimes. Neighbouring rows are alike, so more gain nothing.
ORIGINS_A_RECORD, FLEET_ORIGINS = 80, 8000  # a fleet gets more, since each of its records is news
UNEVEN_ORIGINS = 24_000  # of a log, each of whose rows is news
LEAST_ORIGINS = 400  # for each regime
RETURN_ORIGINS = 1500  # for a regime's next start, whose episodes are far fewer than the spells
FEW_REPEATS = 0.02  # of a regime's rows in a log. With fewer, no tree can have a leaf for a row that repeats it.
QUIET_SHARE = 0.4  # origins between a log's rows, for each one at a row. They teach what a long silence means.

# Knots of the wait. Twice as many changed no score.
QUANTILE_KNOTS, SPREAD_KNOTS, SINGLE_STEPS = 24, 20, 12
TAIL_KNOTS = np.array([1.1, 1.25, 1.45, 1.7, 2, 2.5, 3.2, 4.5, 7, 12, 25, 60])  # times the longest episode
BULK_LEFT = 0.3  # the knots are dense until only this share of the parametric law is left

# The law of a length. The study `calibration` checks these on light and heavy tails.
BANDS = 24  # of the life table
FAMILY_ODDS = np.array([0.3, 0.3, 0.25, 0.15])  # Weibull, generalised gamma, lognormal and log-logistic
USUAL_SPREAD = 0.5  # of log lengths, before any evidence
PRIOR_WIDTHS = np.array([2.5, 1.0])  # of the log median and of the log spread: a factor of 12, and of e
GRID_TURNS = 10  # the grid over a posterior settles in two or three, unless nearly all episodes are open
SMOOTHING_WIDTHS = (0.3, 1.0, 2.5)  # in bands, from hardly any smoothing to much
IMAGINED_ENDINGS = (0.3, 3.0)  # the weak and the strong pull of a band towards the parametric law
STRAY = 0.1  # imagined episodes that follow a law with a heavy tail
TAIL_POWER = 2.5  # of that tail. Above 2, so that the wait has a variance.

# The level of a record's lengths.
RECENT_EPISODES, MOST_RECENT = 4, 24  # that are read, for each regime and in all
LEVEL_FREEDOM = 4  # of Student's law for a log length, so that one odd spell does not move the level
NOVEL_SHIFT = 0.4  # in the log length, of a record that is unlike any before
NOVEL_CHANCE = 0.03  # that a series has changed its pace for good
LEAST_NOVELTY = 0.1  # below this chance the pool is left alone, so that usual records lose nothing

# Curves in the calendar and the drivers.
HARMONICS, HARMONIC_FADES = 20, (1.5, 7.0)  # a broad curve, and one that can mark a step of a timetable
CURVE_KNOTS, DRIVER_WIGGLES = 12, (0.5, 4.0)  # a nearly straight line, and one that can bend
USUAL_CURVE, WIDEST_CURVE = 1.5, 20.0  # a curve's prior height in the log hazard: at first, and at most
NEGLIGIBLE_CURVE = 0.15  # a curve that moves the log hazard less is dropped
SCEPTICISM = 0.6  # the degrees of freedom that a curve must earn before it counts. Flat.
LEAST_FOR_CURVES = 3  # endings
TRIALS = 2000  # moments without an ending that a hazard is learnt on. Flat.
KEEPS_TO_CALENDAR = 1.15  # the life table's loss over a calendar's, above which later spells follow only the calendar
FOLLOWS_TIME = 0.05  # the least weight of the experts that read the time, for later spells to follow it too

# Features.
CHANNELS_ALONE, CHANNEL_BLENDS = 24, 4  # each gives 13 features, and the time of a regression grows with their number
TELLING = 3.5  # standard errors. Reading a channel of noise costs 3% on simulated spells.
WINDOWS = ((3, 1 / 12), (5, 1 / 5), (8, 1 / 2))  # the least rows, and the share of two typical spells
SPELLS_A_LIFE = 4  # wear shows late in a life, so its windows are this many times shorter
BASELINE = 1 / 16  # of two typical spells: the beginning of a record, from which its values are also measured
DRIVER_LEADS = np.array([0, 0.05, 0.12, 0.25, 0.5])  # shares of two typical spells
LEVEL_PULL, COMMON_LEVELS = 10, 8  # imagined average episodes for each level of a category, and the levels with a flag
CUE_COPIES = 2  # of each earlier expert's answer, so that random splits try it often enough

# The learners.
LEAST_FOR_LEARNERS = 6  # endings, so that every fold has one
MOTION_PATHS, MOTION_STEPS = 64, 60  # by then an autoregression has forgotten where it began
RULE_EXPLAINS, RULE_JUMP = 0.35, 2.5  # the least share of the deviance, and the most that values move at a change
SMALL_FOREST, LARGE_FOREST = (8, 5), (16, 8)  # trees without each fold, and the least rows in a leaf
FOREST_SHARE, FOREST_FEATURES, FOREST_TARGETS = 0.75, 0.33, 3  # of the episodes, and of the features. Flat.
TREE_ROWS = 8000  # that one tree sees, for speed
FOREST_PULL = 0.02  # the weight of the base's hazard, beside 1 for all the neighbours
ODDS_FLOOR = 0.004  # under each expert's chances, so that none has a veto
MARKS = 12  # knots at which the learners on log odds are scored. Flat.
EPISODE_WORTH = 3  # independent observations in the origins of one episode
POWER_RIDGE, FEATURE_RIDGE, USUAL_FEATURES = (
    2.0,
    12.0,
    15,
)  # the last penalty grows with the root of the features. Flat.
LBFGS_STEPS = 25  # the penalties make the problem well conditioned
LEAST_FOR_BOOSTING = (400, 60)  # endings, in one long series and in a panel. With fewer it earned no weight.
# Rounds, the kind of split, and the share of the features that one tries. Random splits suit smooth, noisy readings,
# where they are 3% better on the engines. The best splits find the edges of a log's rules, where they are 1% better.
REGULAR_BOOSTING, UNEVEN_BOOSTING = (60, "random", 0.5), (30, "best", 0.3)
BOOSTING_RATE = 0.15  # it starts from the pool, so it has little way to go
BOOSTING_DEPTH, BOOSTING_LEAF, BOOSTING_CURVES = 6, 20, 5  # the usual sizes for a few thousand rows
BOOSTING_SHARE, BOOSTING_ROWS = 0.6, 5000  # what one tree sees
BOOSTING_RIDGE = 0.1  # on a leaf's value, for each row of the smallest leaf

# The pool. Each expert's weight before any evidence, and the endings with which it gets half of that.
PRIOR_WEIGHTS = {
    "life table": (2, 0),
    "renewal": (2, 0),
    "clock": (4, 0),
    "calendar": (1, 0),
    "timetable": (1, 0),
    "filter": (3.5, 0),
    "chain": (6, 0),
    "motion": (6, 0),
    "forest": (3, 8),
    "boosting": (5, 100),
    "odds regression": (20, 8),
}
WITHOUT_CUES = 0.05  # times a learner's weight, where it has only the labels. It then mostly fits their noise.
RECORD_WORTH = 1.5  # in endings, to a learner that will meet other records
WEIGHT_SHRINKAGE = 10  # towards the prior weights, in endings. Flat.
BY_TIME_REGULAR, BY_TIME_UNEVEN = 0.8, 0.1  # a log's waits run from seconds to months, and the long would decide all
SLOPES, SLOPE_SHRINKAGE = (
    (1.0, 1.1, 1.2, 1.35, 1.5),
    20,
)  # factors on the pool's log odds, pulled towards 1 by so many endings
BASE_SHARE = 1e-3  # of the first stage's law, in every answer

# Routes.
UNSEEN_ROUTES = 0.5  # imagined changes out of a regime, shared among its routes
ROUTES_WITH_CURVES = 5  # the commonest ones. The others share what is left by their counts.
LEAST_FOR_ROUTE_FOREST = 10  # changes
ROUTE_PULLS = (0.03, 0.1, 0.3, 1.0)  # of the plain chances, beside 1 for all neighbours. The folds choose.

# Where the labels have ended. Real residuals are correlated, so a likelihood counts their evidence many times. Each
# filter raises the autoregression's and the classifier's to its own powers. The first is the one that can stand alone.
FILTER_POWERS = np.array([(0.3, 0.25), (0.0, 0.3), (0.8, 0.0)])
STAGE_CUTS = (0.08, 0.25, 0.5, 0.75)  # quantiles of the wait, so that the values can warn of a change that is near
NOVEL_PACES = np.exp([0, -0.7, -0.3, 0.3])  # factors on the lengths, for a record that may be unlike any before
FEW_RECORDS = 0.2  # the chance of such a record above which those paces are tried
FILTER_ROWS = 12_000  # the last rows that the filters are tried on
SURE_FLOOR = 3e-3  # under each source's chance of a regime

# The way to the future.
MOST_PATHS, LEAST_PATHS, ALL_PATHS = 4096, 256, 2**21  # from one origin, and from all records of a fleet
MOST_HOPS = 300  # changes that a path is followed for, after which a wait dies away at the rate that it has reached
LEAST_RETURNS, MOST_RETURNING = 10, 12  # starts of a regime for its wait to be learnt, among at most so many regimes
# The usual gap between visits over the shortest mean spell, above which too many changes go unseen for the experts to
# learn from. It is higher where records end, since endings are always seen.
HIDDEN_BY_VISITS = (0.3, 1.0)
