"""Before anything is bought: where lamps should hang, on which frequencies, and to what effect."""
