"""The reliability of systems: models, their files, and the questions that users ask of them."""
