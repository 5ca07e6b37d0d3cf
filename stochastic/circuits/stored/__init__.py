"""The data of streams that are kept in memory, and the work on it."""
