"""The operations on whole numbers: their ranges, and their logic on binary digits."""
