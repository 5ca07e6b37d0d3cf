"""Vector code that counts many streams in one call.

A *batch* has a *row* for each stream, such as a replicate. A *curve* runs one stream at several *points*, such as
mission times. The points share their random numbers, and differ only in the thresholds that those are compared with.
core/program/batch.py defines both.
"""
