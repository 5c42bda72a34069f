"""The numbers that shape the moderated variances.

docs/contributing.md explains the labels: Theory, Paper, Chosen and Fudge.
"""

import numpy as np

# Numerical. Stands in for infinite prior degrees of freedom, so that no formula needs a special
# case.
MAX_DF = 1e9
# Numerical. A standard deviation this small a share of the mean is rounding error, and not noise.
ROUNDING = 1e-14
# Theory. Batches can leave a gene a fraction of a degree of freedom. The log of such a variance is
# no chi-squared's, and would swamp the moments of the prior, so it needs about one.
LEAST_DF = 0.9
# Chosen (`error_rates`). For that reason too, the prior's own degrees of freedom then come from the
# genes that have at least this share of the upper quartile's.
NEAR_USUAL_DF = 0.8

# The trend of variance against mean. All are Chosen (`null_pvalues`, and the tests against limma).
# It needs so many values for each knot, and has at most so many knots.
MIN_VALUES, MAX_KNOTS = 50, 12
# The share of means beyond each outer knot, which do not steer the fit; and the quantiles of two
# extra knots, which follow the bends at very low and very high expression.
TAIL, BEND_KNOTS = 0.002, (0.02, 0.98)
# The log of the means is taken from below the lowest, by this share of its distance to the median.
ORIGIN_SHIFT = 0.01
# Past the top knot, the last slope is followed for so many e-foldings of the mean.
EXTRAPOLATION = 7.0
# Theory. That slope lies between those of constant noise and of noise in proportion to the mean.
SLOPE_RANGE = (0, 2)
# Log variances are winsorised at so many robust standard deviations, each at least this large.
OUTLIER_SDS, LEAST_LOG_SD = 8.0, 0.5

# Chosen (`responses`). Low counts often tie, which passes for widely varying noise. Genes with a
# mean under about 30 counts have no say in the prior's degrees of freedom, if so many others do.
TIED_BELOW, FEWEST_UNTIED = {"log2": 5.0, "linear": 31.0}, 4 * MIN_VALUES
# Chosen (the same). A log variance of such a gene counts as at most this far below the trend.
TIED_DIP = 0.8
# Chosen. Two equal counts differ slightly once normalised, and the log of their variance is then
# far out. So the variance of a pair counts as at least this share of the expected one.
LOG_FLOOR = float(np.log(0.01))
# Theory. The mean and variance of max(log(chi-squared with 1 df), LOG_FLOOR), by quadrature.
FLOORED_BIAS, FLOORED_VAR = -1.110875, 3.207450

# Chosen. Fewer genes than this say too little about a gene that has no replicates of its own.
MIN_GENES_TO_LEND = 10
# Chosen. The ridge that pulls the slope of variances within genes, on the trend between genes, to
# 1.
FAITH_IN_TREND = 1.0
# Chosen. In the points' prior, a gene's sum of squared log variances is capped at so much for each
# point plus so many times what sampling gives, and its mean log ratio at so much.
CAP_PER_POINT, CAP_OVER_SAMPLING, CAP_LOG_RATIO = 25, 5, 5
# Numerical. The points' shared factors and the genes' levels are fitted in turn so many times.
EFFECT_ROUNDS = 3

# Theory. The median of chi-squared with 1 df.
MEDIAN_OF_CHI2 = 0.454936
# Chosen (`no_replicates`). The degrees of freedom that one window is worth to a median of squares.
# Theory gives 0.37 for independent ones, and windows overlap.
DF_PER_WINDOW = 0.3
# Chosen (the same). Since that is approximate, other genes count for at most so many.
MOST_PRIOR_DF = 10.0
# Chosen. Principal components of the courses need so many genes for each time.
GENES_PER_TIME = 20
