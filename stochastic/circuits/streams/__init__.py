"""What users call to make and to combine streams.

A `Stream` (stream.py) is a thin public face on a `StreamData`. Its methods and the functions of this folder check
their arguments, and reduce them to the few operations of dispatch.py. That file works each one out at once on stored
streams, or adds it to the graph while a circuit is traced. So nothing else here needs to know which kind it has.

encoder.py makes new streams, scan.py adds feedback, and traced_function.py traces an architecture's function.
"""
