"""Recognise the files of particular programs, and turn each into a plain table."""
