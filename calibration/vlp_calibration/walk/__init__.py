"""The survey walk-through, without I/O or a clock."""
