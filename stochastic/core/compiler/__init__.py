"""From a model to a Boolean circuit, and from the circuit to a program."""
