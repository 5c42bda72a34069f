"""The numbers that shape `tl.switches`.

docs/contributing.md explains the labels: Theory, Paper, Chosen and Fudge.
All that are Chosen or a Fudge were set with the benchmarks `switches` and `switches_in_real_data`
in view, so those flatter them a little.
"""

import numpy as np

# The grid.
# Numerical. Longer courses are averaged down; and beyond so many times, no cell lies between two.
MOST_TIMES, MOST_HALVED = 400, 64
# Chosen. Rates of decay, beside 0: from so many e-foldings over the course to so many in a short
# gap (this percentile of them), in steps of this factor, and at most so many.
SLOWEST_FOLDINGS, FASTEST_FOLDINGS, SHORT_GAP, RATE_STEP, MOST_RATES = 2, 3, 10, 2.0, 9
# Chosen. A switch need never be placed more finely than one part in so many of the course. Growth
# slows gradually, so its changes have no sharp time.
FINEST_PLACING, FINEST_GROWTH = 40, 14
# Fudge. A probability is for one sampling interval either way. Cells smear a switch's place, which
# would leave it too low, so it is summed over a little more.
WINDOW_INTERVALS = 1.12

# The model. All are Chosen.
# Each point may miss the curve by this share of the course's range. Such misses are systematic and
# do not average out, so beyond so many times their variance grows with the number.
MISFIT, MISFIT_TIMES = 0.02, 40
# Prior standard deviations of a switch, in standard errors. Smaller ones cannot be told from none.
# The larger is at least so many times the course's own standard deviation.
SIZES, SIZE_OVER_SPREAD = np.array([9.0, 24.0]), 3
# The prior correlation of the two sizes in a pulse, whose second switch about undoes the first.
PULSE_CORRELATION = -0.97
# Courses without a switch may be overdispersed, by this factor on the variance of all points; and
# this share of them has one outlier, with so much extra variance. The share is not learned, since
# with few times it would explain every sharp response.
OVERDISPERSION, OUTLIER_SHARE, OUTLIER_VARIANCE = 1.7, 0.05, 9.0
# An erratic course has switches that no one or two curves follow. Such factors stand in for it.
ERRATIC = (6.0, 20.0, 100.0, 1000.0)

# The prior. All are Chosen.
# Where EM starts: flat, overdispersed and erratic; and then the scan's kinds of switch.
USUAL_WITHOUT, USUAL_WITH = (0.62, 0.04, 0.04), (0.08, 0.1, 0.03, 0.03, 0.03, 0.03)
# That start counts as so many series, plus this share of all, so that no kind becomes too rare for
# a clear case of it to be found.
PSEUDO_SERIES, PSEUDO_SHARE, EM_ITERATIONS = 10.0, 0.02, 60
# Numerical. It is learned from so many pairs of cells over all series, within this range of series.
PAIRS_TO_LEARN_FROM, SERIES_TO_LEARN_FROM = 1_500_000, (20, 2000)
# The prior odds of each switch beyond the second.
FURTHER_ODDS = 0.4

# The search.
# Chosen. A course is not searched if its chi-squared about flat is under its mean plus so many
# standard deviations, and under the second number.
SEARCHED_SDS, ALWAYS_SEARCHED = 2, 24
# Chosen. A course that is erratic with this probability is searched for more than two switches.
LIKELY_ERRATIC = 0.3
# Numerical. The most rounds; the most cells tried in one; and the probability under which a rate is
# no longer tried.
MOST_ROUNDS, MOST_CELLS_SEARCHED, LEAST_RATE_PROBABILITY = 40, 75, 0.01
# Numerical. The posterior is summarised by so many evenly spaced draws.
DRAWS = 200
# Chosen. The log odds of a size's sign are |z| (a + b z^2), near those of Student's t at 30 df.
SIGN_ODDS = (1.6, 0.05)

# The list.
# Chosen. Less probable switches are not stored.
LEAST_PROBABILITY = 0.2
# Chosen. In windows: two switches of one direction and one draw count as one within the first
# distance; two peaks are at least the second apart; and an interval reaches at most the third.
MERGED_WITHIN, PEAKS_APART, INTERVAL_REACH = 1.8, 1.35, 3
# Fudge. Merged sizes are anticorrelated, so their sum is surer than their z-scores in quadrature
# say. This much is added to it.
MERGED_Z_BONUS = 2
# Chosen. A switch's time may cost it this much of the probability that its best window has, or any
# that leaves it this sure. It moves towards that window in so many steps.
PROBABILITY_FORGONE, SURE_ENOUGH, STEPS_TO_CENTRE = 0.02, 0.94, 6
# Chosen. A first switch with this probability gives the gene's onset its time.
SURE_FIRST = 0.9
# Chosen. One at the start may forgo this much, since moving it would change `at_start`.
FORGONE_AT_START = 0.06
