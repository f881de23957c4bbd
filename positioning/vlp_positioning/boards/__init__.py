"""From the fixes of a robot's photodiodes to its origin and heading."""
