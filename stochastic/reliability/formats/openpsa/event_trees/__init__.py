"""The event trees of Open-PSA files, which are read after the fault trees that they refer to."""
