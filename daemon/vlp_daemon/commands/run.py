"""`vlpd run`."""

from vlp_daemon.commands.options import SiteOption
from vlp_daemon.logs import log
from vlp_daemon.service.loop import serve
from vlp_daemon.site.file import load_site
from vlp_daemon.version import __version__
from vlp_protocol.flicker import flicker_warning


def run(config: SiteOption = None) -> None:
    """Locate the boards' frames, and publish poses over MQTT.

    Waits for a missing board, broker or map. SIGHUP reloads the map; SIGTERM stops.
    """
    site_file = load_site(config, floor_plan=False)
    log.info("vlpd %s, with %s.", __version__, site_file.path)
    if warning := flicker_warning({led.id: led.frequency_hz for led in site_file.site.leds}):
        log.warning("%s", warning)
    serve(site_file)
    log.info("Stopped.")
