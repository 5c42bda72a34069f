"""Step 1: from a file, however it was saved, to a rectangle of text under a header."""
