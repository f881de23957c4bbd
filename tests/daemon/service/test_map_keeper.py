import gc
import queue
import weakref

from tests.support.rooms import give_map
from tests.support.sites import write_site
from vlp_daemon.service import map_keeper
from vlp_daemon.site.file import load_site


def test_a_reload_frees_the_old_map_without_waiting_for_the_collector(tmp_path, monkeypatch):
    monkeypatch.setattr(map_keeper, "start_thread", lambda *_: None)
    site_file = load_site(give_map(write_site(tmp_path)))
    gc.disable()
    try:
        keeper = map_keeper.MapKeeper(site_file, queue.SimpleQueue())
        old = weakref.ref(keeper.holding.map.light_map.light)
        keeper._reload()
        assert old() is None
        assert keeper.holding.locator
    finally:
        gc.unfreeze()
        gc.enable()
