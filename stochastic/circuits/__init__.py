"""A user's own circuits: streams, architectures, netlists and hardware."""
