"""Texts that our exports leave in other formats' headers, and our readers look for."""

SIMULATED = "SIMULATED"
# EDF has no mark of its own for a missing sample.
LOWEST_IS_MISSING = "Digital minimum marks a missing sample"
PADDING = "BAD padding after the end"
