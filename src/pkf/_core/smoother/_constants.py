"""The numbers that shape `tl.smooth`.

docs/contributing.md explains the labels: Theory, Paper, Chosen and Fudge.
All that are Chosen show their effect in the benchmarks `held_out` and `population`.
"""

import numpy as np

# The kinds of path. All are Chosen. Speeds and rates are per span of the sampled times.
# The slowest wave, and the fastest for each sampled time. n times get 1.3 ln(n) + 4 speeds.
SLOWEST_SPEED, FASTEST_PER_TIME, SPEEDS_PER_LOG, FEWEST_SPEEDS = 0.7, 6, 1.3, 4
# Times are uneven if their gaps differ by more than this factor.
UNEVEN = 2.1
# A rhythm's damping ratio, its fewest sampling gaps in a cycle, and the factor between periods.
RHYTHM_DAMPING, GAPS_PER_CYCLE, PERIOD_STEP = 0.15, 3, 1.2
# The fastest relaxation, in e-foldings over the first gap; the step between log rates; and the
# standard deviation of the log rate about each.
FASTEST_FOLDINGS, RATE_STEP, RATE_DOUBT = 3, 0.45, 0.2
# The variance of a drift that stands for what linearising in the rate leaves out.
RATE_REMAINDER = 2e-5
# The rates of switching paths, per sampling interval.
SWITCHING_RATES = (0.4, 1.5)
# The most periods, and the most rates.
MOST_SPEEDS = 16

# Numerical. Amplitudes, as variances in units of the noise. A series tries so many near its own.
# Stored priors refer to these, so they must stay as they are.
LADDER, RUNGS_TRIED = 0.02 * 3.2 ** np.arange(28), 7
# Numerical. The noise counts as at least the series' variance over this.
LARGEST_SIGNAL = 1e10
# Numerical. Each series' mixture is summarised by so many evenly spaced draws from its weights.
DRAWS = 24
# Chosen. On the arcsinh scale, values are linear up to about so many standard errors.
SOFTNESS = 2

# The prior. All are Chosen. It is learned from so many series, in strata of their mean.
MOST_SERIES_TO_LEARN_FROM, SERIES_PER_STRATUM, MOST_STRATA = 8000, 1000, 4
# EM counts an even prior as so many series, and takes so many steps.
PSEUDO_SERIES, EM_ITERATIONS = 5.0, 50

# Jumps in the rate of expression. All are Chosen.
# A series that varies less than this, in units of the noise, is not searched for them.
LEAST_FOR_SWITCHES = 2.0
# One survives if its squared z-score exceeds a threshold, which rises from 1 in steps to this.
JUMP_THRESHOLD, THRESHOLD_STEP, JUMP_ITERATIONS = 3.0, 0.25, 20
# Each costs ln(times) in log evidence for the choice of its time, and this much for its size.
JUMP_SIZE_COST = 0.5
# Fudge. Jumps too small to detect are taken to be about as common as those found, with this squared
# z-score. That widens the intervals.
UNSEEN_JUMP = 2.0

# Chosen. The band is widened to Student's t on at least so many degrees of freedom.
FEWEST_DF = 4
# Chosen (`no_replicates`). The most degrees of freedom with which an unreplicated noise is held.
FIRM_DF = 200
# Fudge (`designs`). The smoother takes noise as independent, so it follows much of a subject's
# drift. This share of the drift's variance is added to the band, which then holds about 95%.
DRIFT_KEPT = 0.4
