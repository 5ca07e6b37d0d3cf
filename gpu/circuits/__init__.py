"""CUDA for a user's own circuit, generated from the forms that the CPU back end runs too."""
