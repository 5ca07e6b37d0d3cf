"""Galileo files (.dft): dynamic fault trees as Storm and DFTCalc write them."""
