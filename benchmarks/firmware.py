"""The reference firmware under simavr: its flash, RAM and cycles, and the accuracy that it gives.

python benchmarks/firmware.py
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from tests.support import avr
from tests.support.firmware_room import SURVEY_POINTS_M, FirmwareRoom
from tests.support.streams import decode, stream_spec
from vlp_calibration.fitting import fit
from vlp_positioning.estimator import Estimator
from vlp_positioning.scoring import score
from vlp_positioning.survey import Survey
from vlp_protocol.planner import REFERENCE_SAMPLE_RATE_HZ, REFERENCE_WINDOW_S, propose_frequencies

FRAMES = 50
SURVEYS, PLACES_EACH = 8, 100
# The best plans with no regard for flicker: the peer that the low-risk plans must match.
SLOW_PLANS_HZ = {4: [430, 549, 643, 1139], 8: [452, 546, 639, 782, 1041, 1177, 1519, 1748]}


def receiver_row(simulator, folder, leds):
    plan_hz = propose_frequencies(leds, REFERENCE_SAMPLE_RATE_HZ, REFERENCE_WINDOW_S)
    elf = avr.build_firmware(folder, "receiver", FREQUENCIES=" ".join(map(str, plan_hz)))
    sent, chip = avr.run(simulator, elf, avr.pin_voltage(plan_hz, np.full((FRAMES, leds), 50)))
    frames, _, _ = decode(stream_spec("binary", plan_hz), sent)
    whole = sum(bool(np.isfinite(frame.rss).all()) for frame in frames)
    flash, ram = avr.memory_bytes(elf)
    cycles = chip["busy"] * avr.CLOCK_HZ / REFERENCE_SAMPLE_RATE_HZ
    return (
        f"| receiver, {leds} LEDs | {flash} | {ram} + {chip['stack_bytes']} | "
        f"{cycles:.0f} ({chip['busy']:.0%}) | {whole} of {FRAMES} |"
    )


def accuracy_row(simulator, folder, plan_hz):
    """Each survey and its random places are measured by the firmware, one frame at each."""
    room = FirmwareRoom(plan_hz)
    elf, errors_m = room.build(folder), []
    site = replace(room.site, receiver=replace(room.site.receiver, noise_sd=None, area_cm2=None))
    truth_m = np.random.default_rng(2).uniform(-2.5, 2.5, (SURVEYS, PLACES_EACH, 2))
    for seed, places_m in enumerate(truth_m):
        survey = Survey.of(SURVEY_POINTS_M, room.measure(simulator, elf, SURVEY_POINTS_M, 2 * seed))
        estimator = Estimator(site, fit(site, survey))
        rows = room.measure(simulator, elf, places_m, 2 * seed + 1)
        found = score([estimator.locate(rss) for rss in rows], places_m)
        errors_m.append((found.median_m, found.p90_m))
    cells = [
        f"{each.mean():.2f} ± {each.std(ddof=1) / np.sqrt(SURVEYS):.2f}"
        for each in 100 * np.transpose(errors_m)
    ]
    band = f"{min(plan_hz):g} to {max(plan_hz):g} Hz"
    return f"| {len(plan_hz)} | {band} | {' | '.join(cells)} |"


def main(folder):
    simulator = avr.build_simulator(folder)
    print("| program | flash | RAM + stack | cycles a sample | whole frames |")
    print("|---|---|---|---|---|")
    for leds in (4, 6, 8):
        print(receiver_row(simulator, folder, leds))
    flash, ram = avr.memory_bytes(avr.build_firmware(folder, "flicker"))
    print(f"| flicker | {flash} | {ram} | | |")
    print("\n| LEDs | frequencies | median, cm | 90th percentile, cm |\n|---|---|---|---|")
    for leds, slow_hz in SLOW_PLANS_HZ.items():
        low_risk_hz = propose_frequencies(leds, REFERENCE_SAMPLE_RATE_HZ, REFERENCE_WINDOW_S)
        for plan_hz in (low_risk_hz, slow_hz):
            print(accuracy_row(simulator, folder, plan_hz), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
