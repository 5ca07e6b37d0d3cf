"""The operations of core/program/streams.py as CUDA kernels."""
