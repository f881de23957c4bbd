import numpy as np
import pytest

from vlp_daemon.table_locator import spread_out


@pytest.mark.parametrize("first_row", [0, 3])
def test_rows_that_share_whole_seconds_get_their_own_times_back(first_row):
    times_s = np.concatenate([np.arange(first_row, 50), np.arange(90, 114)]) / 10
    assert spread_out(np.floor(times_s)) == pytest.approx(times_s)


@pytest.mark.parametrize("times_s", [[], [3.0], [3.0, 3.0], [0.0, 0.4, 0.5, 0.1]])
def test_times_that_show_no_coarse_clock_are_left_alone(times_s):
    assert spread_out(np.array(times_s)).tolist() == times_s
