"""The numbers that shape the means' covariance and the three-point tests.

docs/contributing.md explains the labels: Theory, Paper, Chosen and Fudge.
"""

# Chosen (`designs`). The variance between batches needs three of them. Fewer are taken as given.
FEWEST_BETWEEN_DF = 2
# Chosen. A mean is logged only if it is this many standard errors above zero, where the delta
# method is still fair.
CLEARLY_POSITIVE = 3
# Chosen. In a series' typical standard error, no point's log variance counts as further than this
# from the mean, so that a pinned or nearly unknown point cannot set the scale.
TYPICAL_LOG_RANGE = 2

# Numerical. A pinned difference is exact. It gets this share of a usual variance, to stay finite.
PINNED_VARIANCE = 1e-4
# Chosen (the tests of unequal times). The variance of an interpolated value's error, as a share of
# the squared error of leaving a time out, which interpolates over twice the gap.
INTERPOLATION_ERROR = 0.5
# Chosen (the same). A leave-one-out error counts only beyond this many times its noise's variance.
ROUGHNESS_NOISE_MARGIN = 2
# Chosen. A cubic whose weights' sizes add up to more than this magnifies noise, and gives way to a
# line. With even times they add up to 1.25 at most.
LARGEST_LEBESGUE = 1.8

# Numerical. The step of the log rate in the coarse search, and the most Gauss-Newton steps after
# it.
COARSE_STEP, REFINEMENTS = 0.4, 30
# Chosen (`null_pvalues`). With this many e-foldings in the first gap, a relaxation cannot be told
# from a step, and its rate costs no degree of freedom.
STEP_FOLDINGS = 10.0
# Chosen (`rates`). The one-sided confidence with which a window must rule out the ends of the range
# of rates. At a laxer level many windows would pass by luck, and their intervals would miss.
FIRM_CONFIDENCE = 0.9995

# Numerical. With more degrees of freedom Student's density is the normal one, and its power would
# lose digits in single precision.
NEARLY_NORMAL_DF = 500
