"""The constants that tune steering, grouped by the step that uses them.

They affect which policy is found and how soon. None of them can make a verdict wrong.
"""

# Scoring a policy in floats (estimate.py)

MISSED_BOUND_PENALTY = 1e-6
"""Each bound that a policy misses lowers its score by at least this, so that only a winner scores 0."""
LARGEST_SHORTFALL = 1e3
"""A bound counts as missed by at most this much, so that an infinite reward does not hide the other bounds."""
ESTIMATE_OVERHEAD = 500
"""Evaluating an objective costs as much as this many choices of its product, besides the choices that it has."""

# Schedulers that take few steps (promptness.py, pace.py)

PROMPT_FACTOR = 1.9
"""A policy is prompt if it takes at most this many times the least expected number of steps."""
DETOUR_FACTOR = 1.5
"""A policy is also prompt within this multiple of the shortest path, so it need not save steps by failing early."""
LEAST_STEPS_SAVED = 1e-5
"""Policy iteration changes a choice only if that saves this many expected steps."""
MULTIPLIER_GROWTH = 30
"""The cap on the Lagrange multipliers starts at this multiple of a prompt run's steps, and grows by this factor."""
LARGEST_MULTIPLIER = 1e13
"""Column generation stops when the cap reaches this, because floats then lose the steps beside the objectives."""
MOST_PROMPT_VERTICES = 40
"""Column generation for the least steps computes at most this many Pareto vertices."""
STEPS_GAP = 1e-4
"""Column generation has converged when its two bounds on the least steps differ by this fraction."""
MOST_GOALS_PERMUTED = 7
"""Up to this many recurring goals, every order of visiting them is tried. More are ordered by cheapest insertion."""

# Projecting schedulers to policies (projection.py)

LEAST_OCCUPANCY = 1e-9
"""A choice that the occupancy LP uses less often than this is taken to be unused."""
MOST_COUNTDOWN_STATES_FOR_LP = 5000
"""The occupancy LP is skipped on a product that counts steps and has more states than this."""
SECONDS_FOR_AN_LP = 5
"""The occupancy LP, or one that finishes a priced policy, is given up after this much work."""

# Composing schedulers for nested bounds (composition.py)

SUCCESS_WORTHS = (1e2, 1e5)
"""A success is worth these multiples of a prompt run's steps. The first favours speed, and the second safety."""
FEWEST_PROMPT_STEPS = 10
"""In `SUCCESS_WORTHS`, a prompt run is taken to have at least this many steps."""
MOST_SUBGOALS = 12
"""No composition is tried for more nested bounds than this, since a mode holds a set of them."""

# Mealy machines (mealy.py, merging.py)

MOST_UNREACHED_POLICY_STATES = 300_000
"""If modes times states exceed this, a machine is checked only on the policy states that it reaches."""
MERGING_SECONDS = 1
"""Merging modes stops after this much work. Only a long countdown, where most attempts fail, needs so much."""

# Small decision trees (shrinking.py, sketches.py)

TREE_SLOWDOWN = 1.3
"""A tree may take this many times the steps of the winner that it replaces."""
TREE_SIZES = (2, 4, 8, 16, 32, 64, 128)
"""Trees with these numbers of leaves are fitted, until one wins."""
IMITATION_WEIGHTS = (1, 0.3, 0.1, 0.03, 0.01, 0)
"""In the successive fits of one size, agreeing with the winner counts this much beside the advantage."""
REPAIR_IMITATION, LEAST_IMITATION = 0.01, 1e-4
"""The first weighs agreement with the winner in repairs and prunings. The second is always added, to break ties."""
GAIN_DECAY = 0.7
"""Each fit keeps this share of the gains that the previous fit used."""
FIT_STEP = 0.4
"""After a fit, the policy at which gains are computed moves this far towards the fitted tree."""
WINNER_SHARE = 0.02
"""A repair mixes this much of the winner into the tree's policy, so that the winner's states have gains too."""
LEAST_REPAIR = 0.01
"""A change to a tree is kept if it closes this fraction of the gap to winning."""
CHANGES_TRIED, PRUNINGS_TRIED, PRUNINGS_REPAIRED = 5, 10, 3
"""These limit the changes and the prunings that a round evaluates, and the losing prunings that it repairs."""
TREE_TRIAL_CHOICES, FEWEST_TREE_TRIALS, MOST_TREE_TRIALS = 12_000_000, 120, 800
"""Trees are tried until their evaluations have handled this many product choices, within the other two limits."""
MOST_LEAF_ACTIONS, MOST_LEAF_MIXTURES = 64, 8
"""These limit how many of the winner's commonest actions, and of its randomised decisions, a leaf may choose from."""
MIXTURE_AGREEMENT = 1.01
"""Agreeing with a randomised decision counts this much, so that it beats each of its own actions."""
BARRED_PENALTY, DISABLED_PENALTY = 3, 1e-3
"""A decision loses so much agreement where its move is barred, or where its action is not enabled."""
NEARLY_WINNING, SLOWNESS_PENALTY = -0.2, 0.1
"""A slow tree is penalised by up to SLOWNESS_PENALTY. One that scores below NEARLY_WINNING gets the whole penalty."""
STOPS_IN_A_RUN, USUAL_STEPS = 0.05, 10
"""Gains are discounted so that about this share of runs is cut short. Runs of unknown length count as USUAL_STEPS."""
TREE_SOFTNESS = 0.02
"""Gains treat slacks, and the distances of nested bounds from their thresholds, as alike within this much."""
LEAST_TREE_GAIN = 1e-12
"""A change that promises no more than this is rounding noise."""

# Rounds of steering (search/rounds.py)

MOST_ROUNDS = 8
"""The first round asks the proposers that read the relaxation. At most so many ascents of prices follow."""
MOST_ROUNDS_WITHOUT_EXHAUSTIVE_SEARCH = 2
"""A question that may be left undecided should not take long, and gets at most this many ascents of prices."""
ALTERNATIVES_FOR_A_ROUND = 3
"""There is one ascent of prices for every this many moves beyond the first of each state."""

# The screen (proposals.py). The cost of an estimate is counted in matrix entries.

ALMOST = 1e-6
"""A randomised policy that misses a threshold by less than this is proposed all the same."""
SHORTFALL_WORTH_ROUNDING = 0.05
"""A randomised policy that misses its thresholds by less than this is also rounded at random."""
MOST_ROUNDINGS, ENTRIES_FOR_ROUNDINGS = 12, 1_000_000
"""The first limits the random roundings of one policy, and the second the entries that their estimates handle."""
MOST_BATCHES_ROUNDED, ENTRIES_FOR_BATCHES = 40, 4_000_000
"""The first limits the tries to make a batch of a winner's states deterministic, and the second their entries."""
REQUIRED_SHARES = (1 / 3, 1e-2, 1e-4, 1e-7)
"""The probabilities that are tried for a move that a restriction requires."""

# The proposers (proposers.py)

MOST_STATES_FOR_A_PROMPTER_POLICY = 20_000
"""In a smaller product it pays to seek the promptest winner, even if the relaxation's optimum wins already."""
MOST_ENTRIES_FOR_EARLY_DEADLINES = 200_000
"""If an estimate handles more entries, the compositions that count steps come after the first ascent of prices."""
RAREST_DETOUR, DETOURS_TRIED = 1e-9, 5
"""A detour from the best average is first about as likely as the slack is large, and then ten times rarer each time."""
VERTICES_TRIED = 6
"""This many of the latest Pareto vertices become policies."""

# Prices: the Lagrangian (lagrangian.py and evaluation.py)

STOP = 1e-8
"""The probability that a run stops at a step. It keeps every linear system regular, and hardly changes a value."""
STOP_OF_CARRIERS = 0.01
"""The same where the visits to promises are counted, so that those of a run without end are finite."""
SHIFT_OF_THRESHOLDS = 1e-6
"""A strict threshold is raised by this, and a probability of 1 is lowered by it."""
COST_OF_MISSING_THE_GOAL = 30.0
"""A run that stops before the goal of a cost pays this many times the cost's threshold."""
LEAST_UNIT_OF_SHORTFALL = 0.02
"""A probability's shortfall is measured against its threshold's distance from 0 or 1, but against no less than this."""
LEAK = 1e-4
"""This share of a promise's weight passes along each move that the policy does not use."""
ROUNDS_OF_LAG, MOST_STATES_WITHOUT_LAG = 4, 1000
"""A larger system for counting visits is factorised only once in this many rounds."""
MOST_FILL_IN, LIVES_SUMMED = 50, 2
"""If its factors have this many times its entries, a run's steps are summed, up to this multiple of their mean."""
STEPS_FOR_A_SUBSTITUTION = 15
"""So many steps of that sum cost as much for each entry as one solution with factors."""

# Prices: the ascent (ascent.py and optimiser.py). Logarithms are natural ones.

SECONDS_OF_ASCENT, LEAST_SECONDS_OF_ASCENT = 8, 0.1
FEWEST_ROUNDS_OF_ASCENT, MOST_ROUNDS_OF_ASCENT = 40, 200
"""An ascent takes the rounds that fit its seconds, within these limits.

A small problem gets the fewest, plus one per move."""
ROUNDS_BETWEEN_FINISHES = 20
"""If the goal's threshold is met, LP steps try this often to keep the promises too."""
UNIFORM_SHARE_OF_A_START = 0.05
"""An ascent that starts from a known policy adds this much of the uniform one, so that every move can grow."""
SPREAD_OF_STARTS = 3
"""A random start has weights that are exponentially distributed and then raised to this power."""
PASSES_IN_A_ROUND = 30
"""A round is charged for this many passes over the parameters."""
FIRST_MARGINS, LAST_MARGIN = (0.02, 0.2), 3e-4
"""An ascent aims to keep a promise by this share of its unit. If it ends infeasible, a warier one follows."""
SHARPENING = 1.05
"""For a deterministic policy, each of the later rounds multiplies the logits by this."""
LOWEST_LOGIT, LOGIT_OF_ZERO = -11, -9
"""A weight is 0 below the second logit. It sinks no further than the first, so that it can return."""
INERTIA = 0.11
"""A decision that matters less than this share of the scale takes shorter steps."""
SHORTEST_STEP, GROWTH_OF_STEPS, CLEAR_DIRECTION = 1e-3, 1.1, 0.5
"""A decision's step is halved when its direction turns. Else it grows, and doubles if the direction is this clear."""
PACE_OF_PRICES, HIGHEST_PACE, GROWTH_OF_PACE, CLEAR_PUSH = 0.1, 0.5, 1.15, 0.3
"""A round changes a price's logarithm by up to its pace, which grows as long as the push is this clear."""
DAMPING = 2
"""The present push also acts on a price directly, with this weight. That damps the swings of policy and prices."""
LOWEST_LOG_PRICE, LOWEST_LOG_PRICE_OF_SUPPORTS = -4, -12
"""The second is for a bound of probability 1, which should cost nothing while it holds."""
HIGHEST_LOG_STAKE, RANGE_OF_HIGHEST_LOG_PRICE = 3, (8, 60)
"""The first limits a price times the reliance on its promise, as far as the price stays in that range."""
HIGHEST_FINE = 300
"""A broken promise is fined at no more than this price."""
PACE_OF_SCALE, LEAST_SCALE = 0.1, 1e-9
"""Each round moves the logarithm of the scale by this share towards that of the goal's mean advantage."""

# Prices: finishing (finishing.py). Shortfalls are relative to the unit of their promise.

NEARLY_BROKEN = 0.3
"""A promise with less slack than this gets a row in the LP."""
ENTRIES_OF_DENSE_SLOPES = 1_000_000
"""The rows of a promise without a deadline are dense. Only the worst get one, up to this many entries."""
FIRST_RADIUS, LEAST_RADIUS, MOST_LP_STEPS = 0.5, 1e-3, 15
"""A step changes no probability by more than the radius, which shrinks whenever a step does not help."""
LEAST_ROOM = 1e-5
"""A step aims at this much slack."""
FRICTION, FRICTION_OF_NEW_COINS = 0.01, 5
"""Each unit of change costs this share of the steepest gain, and this many times more in a deterministic state."""
PRICE_OF_SHORTFALL = 1e4
"""The cost of each unit of shortfall that a step leaves, in the same terms."""
BIAS_TO_HEAVIEST_MOVE, MOST_SIMPLIFICATIONS = 1e-5, 6
"""In each of this many steps towards determinism, a state's likeliest move gains this much, which breaks ties."""
LEAST_PROBABILITY = 1e-7
"""Less than this is an error of the LP, and becomes 0."""
DENOMINATORS = (10, 100, 1000, 10_000, 10**6, 10**10)
"""These are tried in turn. The last is for a policy that no other suits."""
PRICE_OF_PLAINNESS = 2e-4
"""Randomising less, and shorter fractions, may each cost this share of the goal's value."""

# Prices: memory (ages.py and questions/pricing.py)

MOST_STATES_WITH_AGES = 30_000
"""Ages are counted only as far as they give at most this many policy states."""
SECONDS_OF_ASCENT_WITH_AGES = 3
"""This ascent is shorter, since it starts from the policy with less memory."""
GAIN_FOR_MORE_MODES = 5e-4
"""A policy with more modes replaces one with fewer only if it is better by this share."""
