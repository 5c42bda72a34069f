"""How the reader weighs one reading of a table against another, and the numbers that it uses.

A table is read in two ways: with its samples as columns, and as rows. Each reading gets a
*strength*, which says how clearly it finds times: 0 or less if it finds none, up to 12 for what the
file shows by itself, and about 20 for what an option or a row of times settles. The stronger
reading is taken if it leads by `MARGIN`. Otherwise the user is asked to choose.

Times in sample names are weighed from the bottom up. Each number in a name gets a *mark* for the
text around it. A *slot* takes one number from each name, such as the last. Its *score* is the
typical mark of its numbers, plus bonuses for values that look like times, less penalties for those
that look like replicates or ids. The best slot must also lead by `MARGIN`, and its score gives the
names their strength. So marks, scores and strengths share one scale. A column of times gets one of
the fixed strengths below, by its heading and its values.

A reading that is matched to a sample sheet is on another scale: its strength is the *merit* of the
match, which counts the sheet's rows that were found.

All these numbers were set by judgement, so that the files in tests/io are read rightly. They
measure nothing: only their order and their differences matter.
"""

MARGIN = 1.5  # The lead that a reading, a slot or a guessed column needs over its rival.

# Marks of a number in a name.
HOURS = 6.0  # In hours or minutes: 4h, 30min, ZT4, 08:30.
CLEAR = 5.0  # With another unit or a word for time (4days, CT4), or the whole name.
LETTER_T = 3.0  # T4.
LETTER = 2.5  # With a letter that often means something else: D4, E8, 16S.
BARE = 0.0  # With no sign of a time: WT_4.

# What is added to a slot's mark, or taken from it, to give its score.
ENOUGH_TIMES_BONUS = 2  # It has enough distinct times for a course.
FROM_ZERO_BONUS = 2  # Its values start at 0 or below.
SHORT_COUNT_BONUS = 1  # In place of that, for 0, 1, ... up to 3, which may number replicates.
COUNTER_PENALTY = 3  # Its values are 1, 2, 3, ..., with no T, unit or word for time.
GLUED_PENALTY = 1.5  # Its numbers are bare and touch a letter: Per2, 10nM.
ID_PENALTY = 3  # Its numbers are bare or the whole name, and none is under `SMALLEST_ID`.
COVER_PENALTY = 8  # Times the share of the names with numbers that it leaves out.
FIT_PENALTY = 3  # Times the share of its names that are in no course.

SMALLEST_ID = 300  # Numbers that start this high are more likely ids than times.
SOME_HOURS = 0.2  # A slot with this share of `HOURS` marks has a mark of at least `CLEAR`.
LEAST_COVER = 0.5  # A plausible slot takes a number from this share of the names that have any.
SPARSEST_COURSE = 5  # A course has at least one in this many of the slot's times.
GOOD_FIT = 0.6  # A slot fits well if this share of its names are in courses.
MOSTLY_TIMED = 0.7  # The share of a row's or a column's labels that must hold a time.

# Strengths of what is settled.
PATTERN_IN_HEADINGS = 22  # `pattern` matches headings. This beats its matching a column's labels.
SETTLED = 20  # `time_key` names the column, or `pattern` matches all the names.
ROW_OF_TIMES = 18  # A row under the header gives the times.

# Strengths of sample names.
SURE_NAMES = 12  # Enough of them have a unit or a word for time, and their slot scores `CLEAR`.
UNSURE_NAMES_MAX = 8  # Other names, and any in a guessed column, count for at most this...
UNSURE_NAMES_MIN = 0.5  # ...and a plausible slot for at least this.

# Strengths of a column. "Regular" values start at 0, recur or are evenly spaced.
HEADED_REGULAR = 10  # A usual heading for time, over regular values.
EVIDENT_COLUMN = 9  # Such a heading over names, a word for time in another, or regular 0h, 4h...
HEADED_RISING = 6  # A usual heading, over values that only rise.
LIKELY_COLUMN = 4  # No such heading: regular, rising numbers at the left, or irregular 1h, 5h...
DATES = 3  # No such heading, over dates.
HEADED_NUMBERS = 2  # A usual heading, over any other numbers.
RECURRING_SAMPLES = 0.3  # A column "sample" whose names recur, as in a long table, with no times.
HEADING_ALONE = 0.25  # A usual heading, over cells that are no times. Too weak to be a rival.
HINT = 0  # A column that is only worth suggesting in an error.
NOTHING = -1  # The reading has no columns that could be its samples, or its times.

TIME_COURSE = 1  # A worksheet or file holds a time course if its strength is above this.

# A match by a sheet's column of sample names counts this many times, so that one mistyped name does
# not let a column of running numbers win.
SAMPLE_COLUMN_WEIGHT = 2

# Blocks of columns, such as counts beside FPKM, are weighed by how many samples they have.
DERIVED_WEIGHT = 0.3  # What a column of ratios, p-values or the like counts for.
NEARLY_MOST = 0.75  # Blocks with this share of the largest one's weight compete by their kind.
