"""The light expected at a place, height and attitude."""
