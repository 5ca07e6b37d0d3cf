"""The `cpu` back end: LLVM vector code that equals the reference bit for bit, in a folder for each kind of work."""
