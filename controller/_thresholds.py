"""The thresholds of the search for a model of a log, each with its reason. No proof depends on any of them."""

# The structures that are tried for a log of outputs.
LAGUERRE_POLES = (0.0, 0.3125, 0.5, 0.6875, 0.8125, 0.875)  # from plain lags to a time constant of 7 steps
FIRST_FILTERS = ((0.0, True), (0.5, True), (0.5, False), (0.8125, False))  # pole, and whether y acts directly
HIGHEST_ORDER = 5  # stages for one signal; more would leave no room for several signals among 40 states
LONGEST_DELAY = 12  # steps; a longer dead time is served by a longer step
LONGEST_STEP = 1_000  # rows, unless max_every says otherwise
STEPS_PER_REGRESSOR = 4  # independent steps of log; with fewer, the bound only measures the fit's freedom
STEPS_PER_DELAY = 20  # steps of log for each dead time that is compared, so that the fits stay comparable
LOCAL_MOVES = 6  # from each of the two best structures; the score seldom rises after that
STAGE_PENALTY = 0.003  # of score: each stage of memory must earn its place

# A least-squares fit stands in for set membership while structures are ranked. These were fitted to its results.
FIT_SAMPLES = 3_000  # enough to rank, and quick
EXCERPT = (4, 20_000, 200)  # of a long log: so many pieces, of so many rows or steps, whichever is more
MINIMAX_SHARE = 0.85  # the smallest bound, beside the largest least-squares residual
GIVEN_BOUND_SHARE = 0.8  # a given bound below this share of that is hopeless
SPARE_SHARE = 0.12  # of the bound: what the residuals leave unused at the samples that bound an axis
FAR_SAMPLES = 0.97  # the quantile at which those samples lie along their axis
MOST_CONDITION = 1e8  # of the regressors; beyond it the axes are rounding

# Which structures are identified in full, at each step length.
SCREENED, IDENTIFIED, KEPT = 40, 12, 2  # so many may be screened, so many identified, until so many have passed
FAR_BEHIND = 0.25  # of score: a rough fit so far below a design in hand will not catch up
NO_CHANCE = -1.5  # a score at which the error takes over four times the room
ROUGH_LEEWAY = 1.6  # a rough fit must fail a test by this factor before it is ruled out
ABOUT_AS_GOOD = 0.03  # of holdable share, which a shorter step is worth
ABOUT_AS_BRISK = 0.8  # of the best score, which a shorter step must keep
SCORE_WEIGHT = 0.1  # beside the share; it only breaks ties
PROOFS_TRIED = 4  # a design that passed in floats hardly ever fails its proof

# Families of models, from the weakest assumptions on. A later one must hold so much more of the range to be chosen.
VALIDATED_HANDICAP = 0.08  # it does not cover every linear plant that fits the log
STEP_RESPONSE_HANDICAP = 0.1  # nor does it see the outputs, and it keeps the inputs within the log
SCREENED_FITS = 8  # at each step length; they differ little in how they predict the rival
LONGER_STEPS = 3  # designs of a validated family, each at twice the step, while the horizon limits them
STEP_PENALTY = 0.02  # of score, for a step that is e times as long
OUT_OF_REACH = 0.95  # a family that would need this share is not searched
STEP_RESPONSE_REACH = 0.9  # the whole effect of a load counts against them, so they seldom hold more
STEP_RESPONSE_STARTS = ((0, 2, 0.5), (2, 3, 0.5), (3, 4, 0.6875), (3, 4, 0.8125))  # dead time, stages and pole
STEP_RESPONSE_POLES = (*LAGUERRE_POLES, 0.921875, 0.953125)  # slower ones too, as no past output helps
HIGHEST_STEP_RESPONSE_ORDER = 8
SETTLED_LAGS = 8.0  # of the rival's slowest that the log must last, to show that the plant settles by itself

# Views of a log. Each is tried only if the log as it is leaves room to do better.
VIEW_HANDICAP = 0.03  # of holdable share, for one more thing to explain
ENOUGH_BEHIND_MAPS = 0.7  # with so much, only the plainest family is still searched without them
USEFUL_SHARE = 0.5  # with so much, no view is tried that rests on a guess about the log
LONGEST_TRANSIENT = 120  # steps of rest in front of a log, while structures are ranked
AT_REST = 0.02  # of its range: a signal that moves less, or
NOISE_BAND = 4.0  # less than so many times its typical change in a row, stands still
EARLY_TRAVEL = 0.4  # of the inputs' movement; with less in the log's first quarter, its start adds little
STOP_BAND = 0.004  # of an output's range: so near its extreme it may be at an end stop
JUMP_TO_A_STOP = 2.0  # times an output's largest other move in a row; a real stop only cuts a move short
AT_A_STOP = 0.01  # of the rows; a mere peak is left sooner
BEYOND_THE_LIMITS = 0.1  # of their width: rows further out than this say nothing that the controller needs
PAST_THE_BEST = 3  # step lengths in a row that score far behind an earlier one; longer ones will not recover

# Gains, terminal sets and horizons for set points.
LONGEST_RESPONSE = 256  # steps within which a loop's response must have died away
SLOW_LOOP = 12.0  # steps; a slower loop needs a terminal set of many rows, and long plans
MEMORY_WEIGHT = -7.0  # the log of the first LQR weight on the memory, which no one asked to regulate
GAINS_TUNED = 30  # for each model; the score is flat near its best
LEAST_CAP_SHARE = 0.3  # of the room that is left, which the terminal set may spend on reaching far
HORIZONS = (10, 20, 30)  # a step's cost grows with the cube of the horizon
WORTH_A_LONGER_HORIZON = 0.02  # of holdable share

# An estimated bound.
FIRST_PART = 0.7  # of the log, which is fitted again and tried on the rest
MOST_LEVERAGE = 0.2  # beyond it a held-out error is much the fit's own, which the model's radius covers
FOLDS = 10  # blocks of a validated model's log: each is long beside a load's swing, and the rest still fixes the fit
STANDARD_ERRORS = 1.0  # in a validated model's radius; the bound holds the fit's error already where the log has data
LARGE_ERROR = 0.95  # the quantile above which errors show how long their runs are
# A plan may run along a limit, where the first step past an estimated bound would break it. So plans keep back by
RESERVE = 0.5  # this share of the bound,
MOST_RESERVE = 0.01  # but by no more than this share of the way to the limit.

# The tests that withhold a certificate. docs/outputs.md describes each.
ARX_LAGS, ARX_REGRESSORS = 60, 240  # the most for the rival model; its fit grows with their square
ARX_ROWS_PER_REGRESSOR = 8  # fewer would make the rival itself too noisy to judge by
FEEDBACK_LAGS = 20  # a controller's memory is seldom longer
ALL_FEEDBACK = 0.995  # of an input's innovation: if the outputs explain this much, the log is no experiment
OPEN_LOOP = 0.05  # if they explain less than this, no controller held the plant still
LEAST_SIGNAL_TO_NOISE = 2.5  # each false certificate of random plants that passed the other tests had less
HOPELESS_MISS = 10.0  # times what the model allows; a validation run ends here
GOVERNOR_STEPS = 40  # over which a validation run keeps its nominal response within the limits
KICK_CHANCE = 0.25  # that a kick changes at a step, which mixes short and long ones
FEWEST_STEPS = 15  # of several rows each; the next step passes the largest error of so few once in 16 times
SEARCHED_STEPS = 30  # that a step which is ours to choose must leave
# The standard error that a log may leave, beside the model's own error. It is overstated, as each lag is free and steps
# overlap. Good experiments on random plants stayed below the first figure. The second is for inputs that covered
MOST_STANDARD_ERROR = (1.0, 3.0)
WIDE_INPUTS = 0.5  # this share of their range in open loop. Such inputs also excuse a plant that hardly moved.
NARROW_INPUTS = 0.25  # With less than this share, half the standard error also counts toward the rival's miss.
EXCITATION_LAGS = (8, 16)  # the fewest and most of each input; three sines and a constant excite only 7
ROWS_PER_COEFFICIENT = 3  # a shorter log gets fewer lags, down to the 3 that expose one sine
START_STEP = 0.4  # half ranges: a smaller step from rest shows little beside a smooth input
START_TRANSIENT = 10.0  # times the later scatter: a first row so far from the steady response starts from elsewhere

# Static maps. Signals are scaled to [0, 1], so a straight curve has a slope of 1.
HORIZON_MOVEMENT = 0.35  # of an output's spread: over such a move a curve shows above the noise, and a load does not
FEWEST_HORIZONS = 60  # in the log, so that each held-out block has some
MAP_SAMPLES = 1_500  # predictions that are fitted; tens for each segment, and quick
OUTPUT_SEGMENTS, INPUT_SEGMENTS = 20, 48  # sensors bend smoothly; a dead band's corner must be met to 1% of the range
OUTPUT_SLOPES = (
    0.1,
    5.0,
)  # one bound serves the whole mapped range, and a wider spread would make it useless somewhere
LEAST_SLOPE = 0.02  # of an input's curve: nearly flat, and its inverse is still well conditioned
LEAST_SLOPE_AT_A_RATE = 0.4  # plans keep the rate of the flattest piece, so flatter ones make `step` slow to return
GAIN_SLOPE = 1.8  # the most; a gain then varies nineteenfold over the range, and stays positive
BEND_COST = 2.0  # of log-likelihood for a unit change of slope; it keeps a curve straight where the log says little
BEND_ROUNDINGS = (0.3, 0.3, 0.1, 0.1, 0.03, 0.03, 0.01)  # of that cost's corner, in each Gauss-Newton step
MAP_DAMPING = 0.05  # of those steps: under any curvature that the log gives, and it makes each program strictly convex
MAP_RIDGE = 1e-13  # of a Gram matrix's trace: just above its rounding
MAP_BLOCKS, MAP_FOLDS = 12, 4  # each fold holds out blocks from the start, middle and end, as a plant may drift
ERROR_POWER = 4  # of the held-out norm: the largest errors set the bound, but one spike should not decide
NEGLIGIBLE_ERROR = 1e-4  # of the range; no map is worth having for less
WORTH_A_TRIAL, WORTH_A_TERM = 0.04, 0.08  # of held-out error that a curve or gain must save: as forecast, and as fitted
WORTH_MAPS = 0.15  # and that all must save together; by chance, random linear plants saved less
RIVAL_MAPS = 0.3  # of error: other maps that are so far behind are not worth a search of their own
TERMS_TRIED = 3  # fits in a round, shared among the outputs; the forecast ranks nearly as the fits do
KNOT_TOLERANCE = 5e-4  # a knot that moves a curve by less is dropped
