"""What particular programs write, each turned into a plain table."""
