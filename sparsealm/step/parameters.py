"""The constants of the interior-point step, all in scaled units. docs/algorithm.md says where each acts.

Greek names are those of Waechter and Biegler (2006), with their values unless a comment gives another.
"""

from ..support.arrays import EPS

# The start (their section 3.6).
KAPPA_1 = 1e-2  # How far inside a cold start goes, as a share of the bound's size or the box's width,
KAPPA_2 = 0.25  # and at most, as a share of the width (0.01).
MU_0 = 0.1
RETREAT, RETREATS = 0.1, 10  # A push to where a function is not finite is cut by this, this often.
MANY_BOUNDS = 2000  # The barrier of more would drown the objective, so their first multipliers are below 1.
FAR_BOUND = 100  # So is that of a bound further away, in proportion.
DEPENDENT = 1e-10  # Keeps the least-squares problem for y regular.

# The barrier.
KAPPA_D = 1e-5  # The barrier pushes a variable with one bound to infinity, so its gap costs this times mu.
KAPPA_SIGMA = 1e10  # Each gap * z stays within this factor of mu.
TAU_MIN = 0.99  # The share of a gap that one step may use.

# The barrier parameter: monotone,
KAPPA_EPSILON = 10  # A barrier problem counts as solved at an error of this many times mu.
KAPPA_MU, THETA_MU = 0.2, 1.5  # Then mu falls to the lesser of this share and this power.
S_MAX = 100  # The dual error is relative to a mean multiplier beyond this.
# or by Mehrotra's predictor, with the safeguards of Nocedal, Waechter and Waltz (2009).
L_MAX = 30  # The predictor is dropped when the error is the highest of this many steps.
SIGMA_MIN = 1e-4  # The least share of the complementarity that it may aim at.
SIGMA_MIN_CONCAVE = 0.6  # The same under negative curvature, where a small mu meets the bounds one by one.
MU_MAX_FACTOR = 1e3  # mu rises no further than this above its start.
MU_SAFEGUARD = 1e-3  # After a step that was not LONG for the bounds, mu stays above this share of the error.
LIFT, LIFTED_MAX, LIFTS = 100, 1, 10  # Jammed steps raise mu by this, up to this, so often in a run.
# Its floor.
MU_MARGIN = 3e-3  # It lies this far below what the optimality test allows,
SAME_FLOOR = 0.1  # It is not moved by less than this share, since each new mu clears the filter.
DEEPENING, DEEPEST = 1e-2, 1e-8  # and falls by this, to this, while that proves not low enough.
SUBPROBLEM_SHARE = 1e-2  # In a subproblem, it is this share of what the violation is worth.

# Dual regularization. sigma is the rows' residual over (pull * |y|), so y grows about `pull` times at most.
PULL, SIGMA_MAX = 1e4, 1e-6  # Ordinarily, so that even ill-conditioned rows are met at once.
SOFT_PULL, RECOVERY = 100.0, 10  # After a blocked step, and its growth with each long one.
BLOCKED, LONG = 0.05, 0.5  # Lengths of steps.
FAR_FROM_ROWS = 0.1  # Nearer than this share of the start, steps are blocked for other reasons.
DRIFT = 10 * EPS  # So the rounding of dependent rows changes y by a tenth at most.
SCHOLTES = 10  # A row with no interior is relaxed by this times mu.
WIDEST = 100  # A wider box says nothing of its variable's size.

# The linear solve: its residual beside the nonlinear one, with factors and where each iteration is a call.
FORCING, TRUNCATED_FORCING = 1e-3, 0.2
SEARCHES = 3  # That may fail in one step, each along the direction of a larger shift.
SHIFTS = 20  # For one direction, each at least four times the last.

# The filter line search (their sections 2.3 and 2.4).
GAMMA_THETA, GAMMA_PHI, GAMMA_ALPHA, ETA_PHI = 1e-5, 1e-8, 0.05, 1e-8
S_THETA, S_PHI = 1.1, 2.3
THETA_MIN, THETA_MAX = 1e-4, 10  # As multiples of the first infeasibility (1e4).
P_MAX, KAPPA_SOC = 4, 0.99
FUNNEL = 10  # theta_max follows the infeasibility down, and settles at this multiple of it.
SLACK_LAG = 0.1  # It leaves each slack this much, since slacks lag behind curved rows far from active.
HALVINGS, DEEP_CUT, TRIALS = 8, 0.2, 60  # Later trials, and those after a NaN, are cut more deeply.
PHI_NOISE, FAIR_STEP = 1e-10, 0.1  # Of a long sum, which excuses a step of fair length that promised no more.
PHI_MAX_GROWTH = 1e6  # The merit may rise by this many times its size, or what the rows are worth.
DUAL_LEAD = 100  # y may go this many times as far along its direction as x does.
SLACK_RESET = 0.5  # The share of a gap that a slack may give up to meet its row; that costs less than mu.

# The projected step.
PROJECTED_LEAD = 3  # It is tried only if it is this many times as long as the plain one.
PROJECTED_TAU = 0.9  # The share of its gap that a stopped variable covers.
JAMMED_STEPS = 2  # With rows and no negative curvature, so many blocked steps must have come before.

# Singular roots (Izmailov and Solodov, 2015; Griewank, 1985).
QUARTER_LEEWAY, BARRIER_LEEWAY = 0.1, 0.02  # Around a residual's fall to 1/4; a falling mu can mimic that.
RATIOS = 0.35, 0.85  # Of steps: around 1/2, 2/3 and 3/4, which belong to roots of order 2 to 4.
STEADY = 0.02  # How far steps may be from parallel, and their ratios from equal.
GAIN = 0.3  # A step that skips the line search must leave at most this share of the error,
SURE_GAIN = 0.2  # and one that skips the test of inertia too, this share.
STABILIZED_TRIES = 3  # Such steps that may fail in one run.
Y_LARGE, Y_GROWTH = 1e3, 1.2  # Multipliers this far above the gradient, and growing so, have no limit.
HELD = 0.1  # Rows that hold to this share of the tolerance are then asked for no more.
