"""The graph that a user's function leaves when it is called on streams without bits."""
