"""The link to the broker, the payloads, and those that publish and subscribe."""
