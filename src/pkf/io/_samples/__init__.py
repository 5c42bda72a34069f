"""Step 3: from names, labels and sheets to the design."""
