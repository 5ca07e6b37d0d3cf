"""Vector code for programs of failure times, which carry a time at each position in place of a bit."""
