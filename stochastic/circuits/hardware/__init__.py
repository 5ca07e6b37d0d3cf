"""An architecture as hardware: single gates for `cost` and `circuit`, and Verilog with its test bench."""
