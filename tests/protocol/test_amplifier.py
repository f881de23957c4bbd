"""The manual's photodiode amplifier, simulated in ngspice. `pytest -s` prints its figures."""

import re
import subprocess

import numpy as np
import pytest

from tests.support.avr import FIRMWARE
from tests.support.processes import need
from vlp_protocol.planner import REFERENCE_SAMPLE_RATE_HZ, REFERENCE_WINDOW_S, propose_frequencies

# Estimates for a BPW34, from its 7.5 mm² and silicon's response. Daylight brings infrared with it.
DAYLIGHT_A_PER_LUX, LED_A_PER_LUX = 25e-9, 8e-9
# Lamps that give 300 lux on average are all on together now and then.
LAMPS_PEAK_A = 2 * 300 * LED_A_PER_LUX
VOLTS_PER_COUNT = 5 / 1024
FLAGGED_FROM_V = 1008 * VOLTS_PER_COUNT


@pytest.fixture
def simulate(tmp_path):
    def simulate(analysis, probe, **parameters):
        """The swept variable, and the probe's values."""
        deck = (FIRMWARE / "amplifier.cir").read_text()
        for name, value in parameters.items():
            deck, changed = re.subn(rf"\b{name}=\w+", f"{name}={value}", deck)
            assert changed == 1
        deck += f".control\n{analysis}\nlet probe = {probe}\nwrdata out probe\nquit\n.endc\n.end\n"
        (tmp_path / "deck.cir").write_text(deck)
        command = [need("ngspice"), "-b", "deck.cir"]
        subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
        swept, real, *imaginary = np.loadtxt(tmp_path / "out").T
        return swept, real + 1j * imaginary[0] if imaginary else real

    return simulate


def test_the_planned_frequencies_pass_and_their_high_harmonics_do_not(simulate):
    plan_hz = np.array(propose_frequencies(8, REFERENCE_SAMPLE_RATE_HZ, REFERENCE_WINDOW_S))
    hz, ohms = simulate("ac dec 50 10 100k", "v(a0)", light_ac=1)
    gains, fifth = (np.interp(each * plan_hz, hz, abs(ohms)) / 100e3 for each in (1, 5))
    print(f"Gain from {gains[0]:.0%} at {plan_hz[0]:g} Hz to {gains[-1]:.0%} at {plan_hz[-1]:g} Hz")
    assert abs(ohms[0]) == pytest.approx(100e3, rel=0.001)
    assert gains == pytest.approx(1 / np.hypot(1, plan_hz / 3386), rel=0.01)
    assert gains.min() > 0.8
    assert np.all(fifth < 0.55 * gains)


def phase_margin_deg(simulate, **parts):
    _, loop = simulate("ac dec 100 1 100meg", "-v(cathode)/v(minus)", loop_ac=1, **parts)
    return 180 + np.degrees(np.unwrap(np.angle(loop))[np.argmax(abs(loop) < 1)])


@pytest.mark.parametrize(
    "parts",
    [
        {},
        {"diode_farads": "300p"},
        {"feedback_ohms": "22k", "feedback_farads": "2200p"},
        {"feedback_ohms": "470k", "feedback_farads": "100p"},
    ],
    ids=["as drawn", "a long lead", "bright room", "dim room"],
)
def test_it_is_stable(simulate, parts):
    margin_deg = phase_margin_deg(simulate, **parts)
    print(f"Phase margin {margin_deg:.0f}° with {parts or 'the parts as drawn'}")
    assert margin_deg > 55


def test_without_its_capacitor_it_would_ring(simulate):
    assert phase_margin_deg(simulate, feedback_farads="1f") < 15


@pytest.mark.parametrize(("ohms", "daylight_lux"), [("100k", 1600), ("22k", 7900), ("470k", 190)])
def test_the_daylight_that_saturates_it_is_the_manuals_and_is_flagged(simulate, ohms, daylight_lux):
    amps, volts = simulate("dc Ilight 0 220u 0.05u", "v(a0)", feedback_ohms=ohms)
    flagged = np.argmax(volts >= FLAGGED_FROM_V)
    found_lux = (amps[flagged] - LAMPS_PEAK_A) / DAYLIGHT_A_PER_LUX
    print(f"{ohms}: saturated by {found_lux:.0f} lux, and stops at {volts.max():.3f} V")
    assert volts[0] == pytest.approx(0.45, abs=0.01)
    assert found_lux == pytest.approx(daylight_lux, rel=0.03)
    # It is straight up to the flag, and never gives the ADC's highest reading.
    slopes = np.diff(volts[:flagged])
    assert slopes == pytest.approx(slopes[0], rel=0.01)
    assert volts.max() < 1023 * VOLTS_PER_COUNT
