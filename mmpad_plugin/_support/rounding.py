"""What counts as rounding."""

# Values whose deviation is at most this share of their size do not vary.
FLAT = 1e-12
