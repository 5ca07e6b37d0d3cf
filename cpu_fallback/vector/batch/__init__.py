"""The `cpu` back end for many streams at once: rows of a batch, and curves on shared digits."""
