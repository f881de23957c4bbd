"""Builds the reference firmware, and runs it under simavr with light on its ADC pin."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.support.light import square_waves
from tests.support.processes import need

FIRMWARE = Path(__file__).parents[2] / "firmware_protocol" / "firmware"
ARDUINO = Path("/usr/share/arduino")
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


def build_sketch(folder, example, lines=()):
    """The ELF file of one of the library's examples. Each of `lines` replaces its namesake."""
    builder = need("arduino-builder")
    if not (ARDUINO / "hardware" / "arduino" / "avr").is_dir():
        pytest.skip("needs the Debian package arduino-core-avr")
    shutil.copytree(FIRMWARE, folder / "libraries" / "Vlpd")
    sketch = folder / "libraries" / "Vlpd" / "examples" / example / f"{example}.ino"
    for line in lines:
        start = line.split(" = ")[0]
        (old,) = (each for each in sketch.read_text().splitlines() if each.startswith(start))
        sketch.write_text(sketch.read_text().replace(old, line))
    (folder / "build").mkdir()
    command = [builder, "-hardware", ARDUINO / "hardware", "-hardware", f"{ARDUINO}-builder"]
    command += ["-tools", "/usr/bin", "-libraries", folder / "libraries", "-warnings", "all"]
    # Debian 12's Arduino core uses a macro that its own avr-gcc 5.4 defines only for C.
    command += ["-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"]
    command += ["-fqbn", "arduino:avr:uno", "-build-path", folder / "build", sketch]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode or re.search(r"Vlpd/.*warning", done.stdout + done.stderr):
        raise RuntimeError(done.stdout + done.stderr)
    return folder / "build" / f"{example}.ino.elf"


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
    command = [simulator, elf, str(speed or 1e9), *_addresses(elf, "queued", "taken")]
    done = subprocess.run(command, input=voltage, stdout=uart, stderr=subprocess.PIPE, check=True)
    return done.stdout, json.loads(done.stderr)


def _addresses(elf, *variables):
    """In RAM, of those that the program has."""
    symbols = subprocess.check_output(["avr-nm", elf], text=True)
    found = [re.search(rf"^0080(\w+) . {name}\b", symbols, re.MULTILINE) for name in variables]
    return [str(int(each[1], 16)) for each in found if each]
