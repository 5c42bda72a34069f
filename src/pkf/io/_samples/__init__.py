"""Step 3: read the design (time, condition, replicate) from names, labels and sample sheets."""
