"""Step 2: which cells are measurements, which way round, and what names the features."""
