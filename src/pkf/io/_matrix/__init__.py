"""Step 2: find which cells are measurements, which way the samples run, and the features' names."""
