"""The numbers that shape the onsets.

docs/contributing.md explains the labels. All that are Chosen were set with the benchmarks `onsets`
and `onsets_in_real_data` in view, so those flatter them a little.
"""

# Numerical. Longer courses are averaged down to so many times.
MOST_TIMES = 80
# Numerical. The curves tried for each sampled time, and the fewest in all; and the share of them
# that serves a nearly flat course.
CURVES_PER_TIME, FEWEST_CURVES, SHARE_FOR_FLAT = 160, 2048, 1 / 12
# Numerical. Fewer curves serve a course whose chi-squared about flat is within so many standard
# deviations of its mean.
UNEVEN_SDS = 3
# Numerical. The curves of a horizon are skipped if the best of them has so much less log
# likelihood.
NEGLIGIBLE_LOG = 12
# Numerical. The posterior is a histogram with so many bins in a sampling interval.
BINS_PER_INTERVAL = 8

# The prior of the curves. All are Chosen.
# Evenly spaced quantiles of the exponent. 1 is the paper's kinetics; the log of a gene that rises
# from zero has about 0.15; and regulation that sets in gradually has more than 1.
EXPONENTS = (0.07, 0.2, 0.8, 1.0, 1.3, 2.0, 4.0)
# This share of the curves levels off abruptly, with this q. The others have q = 1.
SHARP_SHARE, SHARP_BEND = 0.3, 3.0
# The rate is log-uniform, from so many e-foldings by the last time to so many in the onset's gap.
SLOWEST_FOLDINGS, FASTEST_FOLDINGS = 0.7, 6.0
# This share of the curves holds to the end. The others hold for a log-uniform number of samples.
HOLDS_TO_THE_END = 0.25

# The likelihood. All are Chosen.
# Each point may miss its curve by this share of the course's range, with Student's tails.
MISFIT, TAIL_DF = 0.03, 8
# The scale of the size's prior is this share of that range, and at least so many standard errors.
SIZE_SHARE, LEAST_SIZE = 0.6, 2.5
# Once its curve has ended, a course steps by either of these shares of its range, and by its noise.
STEP_SHARES = (0.1, 0.5)
# With more than so many times, those steps are smaller in proportion. The misfit's variance is
# larger in proportion, since it is systematic and does not average out.
USUAL_TIMES = 12

# Chosen. How common onsets at the start are, beside those in the first gap, is learned from the
# genes. EM starts with this share, counts it as so many genes, and takes so many steps.
USUAL_START_SHARE, PSEUDO_SERIES, EM_ITERATIONS = 0.2, 5.0, 100
# Chosen. It is learned only from courses that have gone less than this share of their way by the
# second time. A move that is over by then looks the same wherever in the gap it began.
UNDER_WAY = 0.7
# Theory. Onset, rate and size can fit three times exactly, so those must also have so many gaps.
FEWEST_GAPS = 3
# Chosen. An onset is reported at the start if that has at least this probability.
LIKELY_START = 0.3
# Fudge (`onsets`). A steep rise can begin just before the sample that first shows it, which few of
# the curves do. So an interval that ends within this share of a gap before a sample goes on to it.
NEAR_A_SAMPLE = 0.3
# Chosen. A difference from a reference is taken to start at zero, with this share of its variance,
# unless it is so many standard errors from zero at the first time.
PINNED_SHARE, APART_SES = 0.05, 3.0
