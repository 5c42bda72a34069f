"""The numbers that shape how replicates are weighed.

docs/contributing.md explains the labels: Theory, Paper, Chosen and Fudge.
All that are Chosen show their effect in the benchmark `designs`.
"""

import numpy as np

# Sizes and depths.
# Numerical. Variance ratios, and dispersions of counts, lie between these powers of 2.
RATIO_POWERS, DISPERSION_POWERS = (-8, 14), (-9, 1)
# Numerical. The first fit takes this ratio, or this dispersion, which is usual for inbred animals.
GUESSED_RATIO, USUAL_DISPERSION = 0.1, 0.03
# Chosen. A sample loses weight where its logs follow a gene by under this share of the usual slope.
BLUNTED = 0.5
# Chosen. The ratio where no replicates show it, which is cautious about small samples.
UNKNOWN_RATIO = 0.25
# Numerical. The mean counts that are tabulated, and the largest whose Poisson series is summed.
TABLE_MEANS, MOST_SUMMED = np.geomspace(0.01, 1e5, 48), 30
# Chosen. A point is shallow, and its skew is allowed for, under this share of the upper quartile's
# depth.
SLIGHTLY_SHALLOW = 0.7
# Chosen (`error_rates`). With so many counts expected, a zero is rare even in very noisy genes.
# Dropout is reported from this share of such zeros, and this number.
WELL_COUNTED, DROPOUT_SHARE, FEWEST_DROPOUTS = 30, 0.03, 15
# Paper. A group expresses a gene with so many counts, `min.total.count` of edgeR's filterByExpr.
# Chosen. They must be in so many samples, which a point's replicates can be.
FEWEST_COUNTS, FEWEST_COUNTED = 15, 2
# Chosen. A course must vary so many times more than its noise for each point to get its own bias.
CLEARLY_MOVING = 3.0

# Quality.
# Paper. Every sample counts as typical in so many more genes: `prior.n` of limma's arrayWeights.
PRIOR_GENES = 10.0
# Numerical. The most iterations, and the relative change at which they stop.
QUALITY_ITERATIONS, QUALITY_TOLERANCE = 50, 0.005
# Chosen. A sample stands out with so many times the median variance, and that of its point's best.
OVER_MEDIAN, OVER_BEST = 4.0, 3.0

# Drift.
# Numerical. The most times and genes that it is fitted to, and the lags that are used.
MOST_DRIFTING_TIMES, MOST_DRIFT_GENES = 2000, 4000
LAGS = (1, 2, 3, 4, 6, 9, 14, 22, 36, 60, 100)
# Numerical. The grid of its two parameters.
DRIFT_SHARES = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0)
DRIFT_MEMORIES = (0.5, 0.7, 1.0, 1.5, 2.2, 3.3, 5.0, 8.0, 16.0, 64.0)
# Chosen. The fall in chi-squared that it takes to believe in drift. Lags overlap, so it is far more
# than two parameters would call for.
CONVINCING = 25.0

# Rounding.
# Chosen. Gaps of up to so many steps must each be this close to a whole number of steps, and they
# must make up this share of all gaps.
MOST_STEPS, OFF_STEP, LEAST_SHARE_ON_STEPS = 50, 0.02, 1 / 20
# Chosen. Noise with a variance under this share of a squared step does not blur the rounding, which
# then averages out over no more than so many readings.
UNBLURRED, INDEPENDENT_ROUNDINGS = 1 / 4, 12

# Detection limits.
# Chosen. The chance of a missing value is pooled in up to so many bins of at least so many genes.
MOST_BINS, GENES_PER_BIN = 20, 100
# Numerical. So many values give their mean rank to 0.003.
MOST_RANKED = 20_000
# Chosen. Missing values follow intensity if the mean rank beside them is below a half by this much,
# and by so many standard errors.
RANK_SHORTFALL, RANK_SES = 0.08, 5

# Normalisation. All are Chosen (`error_rates`).
# A median over fewer genes than this is too uncertain for a size factor.
FEWEST_GENES = 50
# A shift that the unchanged genes share is looked for in at least, and at most, so many genes.
SHIFT_GENES = (100, 2000)
# Numerical. It is found in so many rounds.
SHIFT_ROUNDS = 12
# A gene follows it if its chi-squared about the shift is under this quantile, and at least this
# share of the genes must.
FOLLOWS, FOLLOWERS = 0.9, 0.4
# It matters if it raises a typical gene's chi-squared by so many of its standard deviations.
SHIFT_SDS = 0.15

# Columns that the design leaves out. Both are Chosen (`error_rates`).
# One is named if it explains this share of the variance between replicates, or if it has this share
# of its own variance between points, where it would pass for a change.
MUCH_EXPLAINED, UNBALANCED = 0.08, 0.05
# The share must be so many standard errors above what chance gives.
EXPLAINED_SES = 6
