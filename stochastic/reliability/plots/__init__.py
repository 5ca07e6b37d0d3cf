"""Pictures of results. Each function takes and returns a Matplotlib `Axes`."""
