"""Systems that only get worse with time: when they fail, and in which state."""
