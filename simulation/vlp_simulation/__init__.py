"""Simulated rooms, robot paths, and boards on pseudo-terminals, with faults."""
