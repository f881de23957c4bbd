"""`vlpd run`: the loop, map reloading, health and systemd."""
