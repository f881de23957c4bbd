"""From serial ports to numbered frames: ports, intake, pairing and recording."""
