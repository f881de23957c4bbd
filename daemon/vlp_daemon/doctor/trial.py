"""A short run of the daemon's own locator on the live frames, and what it shows."""

import math
import os
import time
from collections import Counter
from collections.abc import Iterator, Sequence

from vlp_calibration.mapfile import MAP_NAME, read_map
from vlp_daemon.boards.pairing import PairedFrames
from vlp_daemon.doctor.finding import Finding, fail, note, ok
from vlp_daemon.doctor.wheels import WheelWatch
from vlp_daemon.locator import Locator
from vlp_daemon.site.file import SiteFile
from vlp_daemon.site.state import MapInUse, open_map
from vlp_positioning.errors import InputError
from vlp_positioning.fix import Fix

_LEAST_GOOD_SHARE = 0.7  # A sound map gives over 90%, and a wrong one under half.
# Odometry's units and axes show only after a few metres and a turn.
_DRIVE_S = 15.0


class Trial:
    def __init__(self, site_file: SiteFile, wheels: WheelWatch | None) -> None:
        self.in_use: MapInUse | None = None
        self._site_file = site_file
        self._wheels = wheels
        self._locator: Locator | None = None
        self._why_no_map = ""
        self._fixes: list[Fix] = []
        self._fused = False
        self._first_frame_s = math.inf
        try:
            self.in_use = open_map(site_file)
            offsets_m = [board.offset_m for board in site_file.boards] or [(0.0, 0.0)]
            self._locator = Locator(site_file, self.in_use.light_map, offsets_m)
        except InputError as error:
            self._why_no_map = str(error)

    def take(self, paired: Sequence[PairedFrames]) -> bool:
        """True while more frames would tell more."""
        odometry = self._wheels.poll() if self._wheels else []
        if self._locator is None:
            return False
        for each in odometry:
            self._locator.add_odometry(each)
        for frame in paired:
            fix, pose = self._locator.locate(frame.rss, frame.monotonic_s, frame.saturated)
            self._fixes.append(fix)
            self._fused = pose.odom is not None
            self._first_frame_s = min(self._first_frame_s, frame.monotonic_s)
        wheels = self._wheels
        if not (wheels and wheels.moved and self._site_file.settings.tracking):
            return False
        found_a_fault = wheels.problems or self.odometry_problems
        return not found_a_fault and 0 < time.monotonic() - self._first_frame_s < _DRIVE_S

    @property
    def odometry_problems(self) -> list[str]:
        if self._locator is None:
            return []
        of_light = self._locator.estimator.problems
        return [problem for problem in self._locator.problems if problem not in of_light]

    @property
    def odometry_fits(self) -> bool:
        return self._fused and not self.odometry_problems

    @property
    def map_agrees(self) -> bool:
        good = sum(fix.quality == "good" for fix in self._fixes)
        return good > 0 and good >= _LEAST_GOOD_SHARE * len(self._fixes)

    @property
    def uncalibrated(self) -> bool:
        """No map has been made yet, which is the next step and not a fault."""
        needs_no_survey = self._site_file.settings.method == "nls"
        return not (needs_no_survey or os.path.lexists(self._site_file.state_dir / MAP_NAME))

    @property
    def mapped_ids(self) -> tuple[str, ...]:
        """The LEDs of the stored map, even if that no longer suits the site file."""
        try:
            stored = read_map(self._site_file.state_dir / MAP_NAME)
        except InputError:
            return ()
        return stored.light_map.led_ids if stored else ()

    def findings(self) -> Iterator[Finding]:
        if self.in_use is None or self._locator is None:
            yield (note if self.uncalibrated else fail)("map", self._why_no_map)
            return
        light_map = self.in_use.light_map
        words = f"{light_map.method} with the model {light_map.model}"
        if validation := light_map.validation:
            words += f", cross-validated median error {100 * validation.median_m:.1f} cm"
        yield ok("map", f"{words}.")
        if self.in_use.stale_warning:
            yield note("map", self.in_use.stale_warning)
        if self._fixes:
            yield self._agreement(self._locator)

    def _agreement(self, locator: Locator) -> Finding:
        fixes, problems = self._fixes, locator.estimator.problems
        good = [fix.position_m for fix in fixes if fix.quality == "good" and fix.position_m]
        count = f"{len(good)} of {len(fixes)} live frames agree with the map"
        if self.map_agrees:
            words = f"{count}. The robot is at ({good[-1][0]:.2f}, {good[-1][1]:.2f})."
            return (note if problems else ok)("agreement", words, *problems)
        rejected = Counter(led for fix in fixes for led in fix.leds_rejected)
        often = [led for led, times in rejected.items() if times > len(fixes) / 4]
        suspects = ", ".join(dict.fromkeys([*often, *locator.estimator.suspect_leds]))
        return fail(
            "agreement",
            f"{count}{f'; suspect: {suspects}' if suspects else ''}. Check that the robot is in "
            "the site, that nothing shades the photodiode, and that the LEDs are in the site "
            "file's order. If a lamp was moved or replaced, or has aged, run `vlpd relearn`. "
            "If the room itself has changed, run `vlpd calibrate`.",
            *problems,
        )
