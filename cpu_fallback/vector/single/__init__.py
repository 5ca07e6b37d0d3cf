"""Vector code that runs a model's program on one stream, or on the cycles of a clocked netlist.

render.py writes the code, which reads any program from its table, and kernel.py calls it. draws.py gathers the code of
the random draws. For a long run, tailoring.py and shortcut.py rewrite the program so that it does less work.

Random words come from Philox, by the draw's *identity*, a *cell* and a *round*. A cell is two of a block's 128 words,
and each round gives a cell two new random words. A draw's *record* holds the numbers that its probability was turned
into. docs/stream-definition.md defines all of these.
"""
