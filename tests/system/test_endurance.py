"""Short runs of the soak and kill benchmarks."""

from benchmarks.kills import kill_many
from benchmarks.soak import failures, soak
from tests.support.processes import need
from vlp_simulation.faults import Fault


def test_a_short_soak_accepts_no_damaged_frame_and_leaks_nothing(tmp_path):
    need("mosquitto")
    figures = soak(
        tmp_path, frames=2400, duration_s=6, chance=0.002, upset_every=500, episode_s=0.3
    )
    assert failures(figures) == []
    assert set(figures["faults"]) == {
        *Fault,
        "reload",
        "broker restart",
        "broker stall",
        "darkness",
    }
    assert figures["good poses"] > 100


def test_kills_while_writing_leave_every_store_whole(tmp_path):
    _, half_done = kill_many(tmp_path, kills=3)
    assert half_done == {"import": 1, "fit": 1, "calibration": 1}
