"""Reads text files however they were saved, and writes files whole or not at all."""
