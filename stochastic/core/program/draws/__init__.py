"""The definition of the random bits: Philox, and the draw of each encoding."""
