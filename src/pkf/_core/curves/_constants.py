"""The numbers that shape the fits of whole courses.

docs/contributing.md explains the labels. All that are Chosen were set with the benchmarks
`kinetics` and `kinetics_in_real_data` in view.
"""

import numpy as np

# Numerical. Longer courses are averaged down to so many times.
MOST_DECAY_TIMES, MOST_GROWTH_TIMES = 40, 100
# Numerical. The priors are learned from at most so many series, in so many steps of EM.
SERIES_TO_LEARN, EM_STEPS = 1200, 100
# Chosen. The default prior counts for so many series; for decay, also for this share of them, since
# the learned one is used as if it were known.
PRIOR_SERIES, PRIOR_SHARE = 3, 0.08
# Theory. The standard normal quantiles at which a rate's bounds are kept.
Z_95 = 1.959964
LEVELS = np.array([-4.5, -3, -Z_95, -1, 0, 1, Z_95, 3, 4.5])
# Chosen. No mean is taken to be known better than to this share of itself, or of the largest.
LEAST_ERROR, LEAST_ERROR_OF_LARGEST = 2e-3, 1e-5
# Chosen. Without replicates, the noise's standard deviation goes with one of these powers of the
# amount: additive, counting or multiplicative noise.
NOISE_POWERS = (0.0, 0.5, 1.0)
# Chosen. A course is marked if its residuals have a p-value under this, and a root mean square of
# over this share of its largest value.
MISFIT_PVALUE, MISFIT_SHARE = 1e-3, 0.04

# Chosen. Batches of amounts are fitted as factors, on logs, unless over this share of the points
# have a value that has no log.
MOST_LOST_TO_LOGS = 0.02

# Decay.
# Numerical. Rates run from so many e-foldings in the whole course to so many by its first sample.
SLOWEST_FOLDINGS, FASTEST_FOLDINGS = 0.01, 12.0
# Numerical. So many rates are tried at once. Their range narrows at most so often, to those whose
# log likelihood is within this of the best.
NODES, MOST_ZOOMS, NEGLIGIBLE_LOG = 20, 5, 11.0
# Numerical. The likelihood is interpolated at so many rates.
FINE_NODES = 96
# Chosen. The prior of the floor is a mixture of normals, with these means and standard deviations.
FLOORS = np.array(
    [[0, 0], [0.01, 0.007], [0.035, 0.015], [0.09, 0.03], [0.19, 0.06], [0.34, 0.08], [0.55, 0.11]]
)
# Chosen. Labelling rises towards 1, so it has only the first so many of those.
LABELLING_FLOORS = 5
# Chosen. Delays are so many, from this share of the first interval to this share of the course or
# to the third sample, whichever is sooner.
N_DELAYS, SHORTEST_DELAY, LONGEST_DELAY = 5, 0.25, 0.3
# Chosen. A precursor lasts for about these shares of the lifetime, give or take 40%.
PRECURSORS, PRECURSOR_SPREAD = (0.12, 0.3, 0.6), 0.4
# Chosen. Until the genes say otherwise, this share has no floor, and this share no shoulder.
PLAIN_SHARE = 0.5
# Numerical. Floors and shoulders with less weight are dropped.
LEAST_WEIGHT = 0.01

# Growth.
# Chosen. The prior standard deviations about a first guess, of the log of the start, of the log of
# the rise and of the log of the rate; and of the lag, as a share of the course. They hardly bind.
GROWTH_PRIOR_SD = (3.0, 1.0, 2.0, 0.5)
# Chosen. Baranyi's curve ends its lag over this many e-foldings of growth, and brakes with this
# exponent. Each is log-normal, with the second number as the standard deviation of its log.
LAG_WIDTH, BRAKING = (0.5, 1.0), (1.0, 1.0)
# Theory. The same for Verhulst's curve after a sharp lag, which holds both nearly fixed.
VERHULST = (0.03, 0.01), (1.0, 0.01)
# Numerical. The most steps of Levenberg-Marquardt, and the gain in chi-squared that ends them.
MOST_STEPS, SETTLED = 80, 1e-3
# Chosen. The shares of the noise that may be smooth over time, as differences between wells are;
# and the relative sizes of a smooth departure from the curve. The last marks a misfit.
SMOOTH_SHARES, DEPARTURES = (0.6, 0.95, 0.995), (0.0, 0.01, 0.03, 0.1, 0.3)
# Chosen. The shares of the wells' own variance that may be rough, as a reader's noise at low
# densities is.
ROUGH_SHARES = (0.2, 1.0)
# Chosen. Smooth noise and departures are correlated over this share of the course.
SMOOTH_SPAN = 0.2
# Chosen. A population grew if its fitted rise is so many standard errors. It has shown its capacity
# if its rate has since fallen to this share of the greatest.
GREW_SDS, SLOWED = 3.0, 0.5
