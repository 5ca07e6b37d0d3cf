"""The operations that circuits are made of.

Each operation is one record: a class that gives its range, its gates, its plain value and its Verilog. `base.py`
describes those parts. The records are in `numeric.py`, `choices.py`, `bitwise.py` and `structure.py`, and `table.py`
finds them by name. The other files hold what the records are written with: `spans.py` for ranges, `arithmetic.py` and
`lowering.py` for gates, and `verilog.py` for expressions.
"""
