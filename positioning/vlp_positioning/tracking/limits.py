"""What no indoor robot exceeds."""

TOP_SPEED_M_S = 3.0  # A running pace. Warehouse robots are held to about 2 m/s.
TOP_TURN_RAD_S = 6.0  # A whole turn in a second.
