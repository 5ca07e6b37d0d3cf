"""One stream, and the cycles of a circuit: vector code that runs any program from its table."""
