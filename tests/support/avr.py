"""Builds the reference firmware, and runs it under simavr with light on its ADC pin."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.support.light import square_waves
from tests.support.processes import need

FIRMWARE = Path(__file__).parents[2] / "firmware_protocol" / "firmware"
CLOCK_HZ = 16_000_000
VOLTAGES_PER_S = CLOCK_HZ // 250
MILLIVOLTS_PER_COUNT = 5000 / 1023
WINDOW_S = 0.1


def build_firmware(folder, target, **settings):
    """The ELF file of `make TARGET SETTING=...`, built in `folder`."""
    need("avr-gcc", "gcc-avr")
    if not _finds_header(["avr-gcc", "-mmcu=atmega328p"], "avr/io.h"):
        pytest.skip("needs the Debian package avr-libc")
    variables = [f"{name}={value}" for name, value in (settings | {"BUILD": folder}).items()]
    command = [need("make"), "-C", FIRMWARE, target, *variables]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return folder / f"{target}.elf"


def build_simulator(folder):
    """The program of avr_board.c."""
    compiler = [need("gcc"), "-I/usr/include/simavr"]
    if not _finds_header(compiler, "sim_elf.h"):
        pytest.skip("needs the Debian package libsimavr-dev")
    program = folder / "avr_board"
    source = Path(__file__).with_name("avr_board.c")
    subprocess.run([*compiler, "-O2", "-Wall", source, "-o", program, "-lsimavr"], check=True)
    return program


def _finds_header(compiler, header):
    source = f"#include <{header}>\n".encode()
    return not subprocess.run([*compiler, "-E", "-"], input=source, capture_output=True).returncode


def memory_bytes(elf):
    """Flash, and RAM before any stack."""
    text, data, bss = map(int, subprocess.check_output(["avr-size", elf]).split()[6:9])
    return text + data, data + bss


def pin_voltage(frequencies_hz, rss_by_frame, **light):
    """What avr_board reads: a window of light for each row of amplitudes, in ADC counts.

    Half a window more follows, in which the board sends its last frame.
    """
    per_frame = round(WINDOW_S * VOLTAGES_PER_S)
    rss = np.repeat(np.asarray(rss_by_frame, dtype=np.float32), per_frame, axis=0)
    # The firmware takes about 36 ms to start sampling.
    rss = np.pad(rss, ((round(0.036 * VOLTAGES_PER_S), per_frame // 2), (0, 0)), mode="edge")
    counts = square_waves(frequencies_hz, rss, VOLTAGES_PER_S, **light)
    return np.clip(np.round(counts * MILLIVOLTS_PER_COUNT), 0, 5000).astype(np.uint16).tobytes()


def run(simulator, elf, voltage, uart=subprocess.PIPE, speed=None):
    """The bytes that the UART sent, unless they go to the descriptor `uart`, and the statistics."""
    command = [simulator, elf, *([str(speed)] if speed else [])]
    done = subprocess.run(command, input=voltage, stdout=uart, stderr=subprocess.PIPE, check=True)
    return done.stdout, json.loads(done.stderr)
