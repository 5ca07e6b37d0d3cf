"""Pictures of circuits and of their results."""
