"""State machines on streams: from a step function to a table, its runs, and its exact mean."""
