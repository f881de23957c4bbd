"""The flash, RAM and cycles that the reference firmware uses, counted under simavr.

python benchmarks/firmware.py
"""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from tests.support import avr
from tests.support.streams import decode, stream_spec
from vlp_protocol.planner import REFERENCE_SAMPLE_RATE_HZ, REFERENCE_WINDOW_S, propose_frequencies

FRAMES = 200


def receiver_row(simulator, folder, leds):
    plan_hz = propose_frequencies(leds, REFERENCE_SAMPLE_RATE_HZ, REFERENCE_WINDOW_S)
    elf = avr.build_firmware(folder, "receiver", FREQUENCIES=" ".join(map(str, plan_hz)))
    sent, chip = avr.run(simulator, elf, avr.pin_voltage(plan_hz, np.full((FRAMES, leds), 50)))
    frames, _, _ = decode(stream_spec("binary", plan_hz), sent)
    whole = sum(bool(np.isfinite(frame.rss).all()) for frame in frames)
    flash, ram = avr.memory_bytes(elf)
    cycles = chip["busy"] * avr.CLOCK_HZ / REFERENCE_SAMPLE_RATE_HZ
    gaps = f"{chip['conversions']['shortest']}–{chip['conversions']['longest']}"
    return (
        f"| receiver, {leds} LEDs | {flash} | {ram} + {chip['stack_bytes']} | "
        f"{cycles:.0f} ({chip['busy']:.0%}) | {gaps} | {whole} of {FRAMES} |"
    )


def main(folder):
    simulator = avr.build_simulator(folder)
    print("| program | flash | RAM + stack | cycles a sample | between samples | whole frames |")
    print("|---|---|---|---|---|---|")
    for leds in (4, 6, 8):
        print(receiver_row(simulator, folder, leds))
    flash, ram = avr.memory_bytes(avr.build_firmware(folder, "flicker"))
    print(f"| flicker | {flash} | {ram} | | | |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
