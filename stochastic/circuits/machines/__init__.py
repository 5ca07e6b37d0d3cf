"""State machines on streams. A step function becomes a table, which is run on streams or solved for its mean."""
