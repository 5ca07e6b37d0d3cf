"""`availability`: how much of the time a system with repair or tests is down."""
