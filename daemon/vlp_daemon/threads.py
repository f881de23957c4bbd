"""Background threads that cannot die unnoticed."""

import os
import threading
from collections.abc import Callable

from vlp_daemon.logs import log


def start_thread(name: str, work: Callable[[], None]) -> threading.Thread:
    """Run `work` in the background. A bug in it ends the process, so that systemd restarts it."""

    def guarded() -> None:
        try:
            work()
        except BaseException:
            log.exception("The %s thread failed, so vlpd stops. This is a bug.", name)
            os._exit(os.EX_SOFTWARE)

    thread = threading.Thread(target=guarded, name=name, daemon=True)
    thread.start()
    return thread
