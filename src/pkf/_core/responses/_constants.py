"""The numbers that shape `tl.responses`.

docs/contributing.md explains the labels: Theory, Paper, Chosen and Fudge.
"""

import numpy as np

# The alternatives of the test. All are Chosen (`responses`, `responses_in_real_data`). They decide
# which courses the test has most power for, and not its error rate: any values give a valid test,
# since the null distribution is tabulated for the statistic that they define.

# A response's variance summed over time, in units of one mean's noise; and the weight of each.
AMPLITUDES = np.array([3, 8, 20, 50, 150, 1e3, 1e4, 1e6])
AMPLITUDE_WEIGHTS = np.array([0.01, 0.23, 0.23, 0.23, 0.22, 0.05, 0.02, 0.01])
# Noise's own sum of squares scatters as the root of its dimensions. Beyond so many, the amplitudes
# grow likewise.
AMPLITUDE_DIMENSIONS = 8
# The weight of independent points is min(floor + extra / gaps, cap): with few times, smoothness
# gains little. Without replicates, such roughness cannot be told from noise.
ROUGH_FLOOR, ROUGH_EXTRA, ROUGH_CAP, ROUGH_UNREPLICATED = 0.3, 1.2, 0.55, 0.02
# How the other kinds share the rest.
SMOOTH_SHARE, TREND_SHARE, EARLY_SHARE, RHYTHM_SHARE = 0.5, 0.1, 0.1, 0.3
# Smooth: length scales as shares of the samples, and the shortest one in sampling intervals.
SMOOTH_SCALES, SHORTEST_SCALE = (0.1, 0.25, 0.7), 0.9
# Trend: a length scale as a share of the span of time.
TREND_SCALE = 1.0
# Early: rates of relaxation per sampling interval, plus a little of a smooth kernel of this scale.
EARLY_RATES, EARLY_SLACK, EARLY_SLACK_SCALE = (0.3, 0.7, 3), 0.1, 0.2
# Steady: a straight line, plus a little of the trend. Only a test without replicates has it, with
# this weight: where the noise is barely known, the evidence is how closely a course keeps to a
# line.
STEADY_SHARE, STEADY_SLACK = 0.4, 0.05
# Rhythms: cycles over the course, from the fewest in steps, while a cycle has so many intervals.
FEWEST_TEST_CYCLES, CYCLE_STEP, INTERVALS_PER_CYCLE, MOST_RHYTHMS = 0.85, 0.45, 3, 12
# The variances of a rhythm's second harmonic and of its irregularity, over the first harmonic's.
HARMONIC, IRREGULARITY = 0.08, 0.02

# Numerical. The draws for a null table, and the powers of 2 that its degrees of freedom may take.
NULL_DRAWS, NULL_DF_POWERS = 24_000, (1, 6)
# Chosen. No p-value exceeds this many times the plain F test's, which carries on past the table's
# end. By Bonferroni, that adds at most a fiftieth to the error rate.
F_TEST_FACTOR = 50
# Numerical. Longer courses are averaged down to so many times, since the cost grows as their cube.
MOST_TIMES = 100

# Chosen. The size's prior: EM starts with this share of flat courses, counts that start as so many
# series, and takes so many steps on a sample of the series.
FLAT_SHARE, PSEUDO_SERIES, EM_ITERATIONS, MOST_TO_LEARN_FROM = 0.5, 10.0, 40, 4000
# Fudge (`response_sizes`). A gene's prior is picked by its own data and then taken as known, which
# leaves intervals too narrow. They are widened by this factor, with which they hold about 95%.
WIDENING = 1.08
# Chosen (`response_sizes`). A swing the other way may be the larger if it is within so many
# standard deviations of the largest, and at least this share of it.
RIVAL_SDS, RIVAL_SHARE = 1.5, 0.5
# Chosen (`onsets`). If a share s of the move lies in one gap, the ends of the half time's interval
# go s to this power of the way to that gap's ends.
UNSEEN_POWER = 1.2

# The shapes' definitions, as docs/responses.md gives them. All are Chosen (`response_sizes`).
# As shares of the largest departure: a move that counts as a turn, and a swing the other way.
TURN, OVERSHOOT = 0.5, 0.4
# Either must also exceed so many standard deviations, though never this share of that departure.
CLEAR_SDS, MOST_DOUBT = 2, 0.9
# A rhythm needs so many times and cycles, with so many samples in a cycle.
FEWEST_RHYTHM_TIMES, FEWEST_CYCLES, SAMPLES_PER_CYCLE = 8, 1.4, 2.5
# Its cosine explains this share of the signal, and this many times the variance of one mean.
EXPLAINED, ABOVE_NOISE = 0.72, 14
# Its four parameters must also beat its own residuals at this p-value, since a few points fit some
# cosine by chance.
OWN_PVALUE = 0.05
# A day and half a day, in hours, minutes, days and seconds. A cosine keeps to one of them if it
# slips by less than so many cycles over the course.
CLOCK_PERIODS, CLOCK_SLIP = (12, 720, 0.5, 43_200, 24, 1440, 1, 86_400), 0.45
# Noise excuses at most this share of a course's variance.
MOST_NOISE_SHARE = 1 / 3

# Outliers. All are Chosen. A point's variance is outlying at the first p-value. A result hangs on
# it if its p-value goes from under the second to over the third.
OUTLYING, SIGNIFICANT, LOST = 0.005, 0.01, 0.1
