"""The numbers that shape `tl.rhythms`.

docs/contributing.md explains the labels. All are Chosen (`rhythms`, `rhythms_in_real_data`).
"""

# The most harmonics. One is added only if it raises the variance of the first by under this factor,
# and leaves a course without replicates so many degrees of freedom.
MOST_HARMONICS, MOST_INFLATION, FEWEST_RESIDUAL_DF = 3, 1.3, 3
# Times tell a phase if the cosine and sine, less their means, have this variance in any direction.
# Even sampling of a whole cycle gives 0.5.
LEAST_SPREAD = 0.005
# A course of so many cycles has a drift, of this degree, with one more for so many further cycles,
# up to the most.
CYCLES_FOR_DRIFT, DRIFT_DEGREE, CYCLES_PER_DEGREE, MOST_DEGREE = 1.4, 2, 2, 12
# Noise is also measured at neighbouring frequencies: a pair for so many cycles, up to the most.
# That measure is used if it exceeds the other with this p-value.
CYCLES_PER_NEIGHBOUR, MOST_NEIGHBOURS, NEIGHBOUR_PVALUE = 3.9, 5, 0.15
# The weight of the second harmonic in the test. It counts for nothing if it has over so many times
# the power of the first, as in a rhythm of half the period.
SECOND_WEIGHT, SECOND_LIMIT = 0.3, 3.0
# A rhythm that differs is lost if its own p-value is over this, and its amplitude under this share
# of the reference's.
ABSENT_PVALUE, ABSENT_SHARE = 0.01, 0.5
