"""The `numpy` back end: the plain definition of every operation, in a file for each kind of work."""
