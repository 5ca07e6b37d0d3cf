"""The GPU back end of `stochastic`: generated CUDA, launched through CuPy. Not a public API."""
