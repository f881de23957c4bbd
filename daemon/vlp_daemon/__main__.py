"""Lets `python -m vlp_daemon` stand for `vlpd`."""

from vlp_daemon.cli import main

main()
