"""The CPU back ends of `stochastic`: the NumPy reference and LLVM vector code. Not a public API."""
