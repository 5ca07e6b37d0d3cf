"""`Architecture`: a user's own circuit, run, studied and solved without storing a stream."""
