"""What the site file says that a board sends."""

from dataclasses import dataclass

#: The most LEDs that one frame carries, in every format.
MAX_LEDS = 64


@dataclass(frozen=True)
class StreamSpec:
    """One board's stream. `format` names a row of `formats.FORMATS`.

    The last four fields matter only for a bare ADC.
    """

    format: str
    board_id: str
    led_ids: tuple[str, ...]
    frequencies_hz: tuple[float | None, ...]
    sample_rate_hz: float | None = None
    window_s: float = 1.0
    step_s: float = 0.1
    adc_range: tuple[float, float] | None = None

    def need_sampling(self) -> tuple[float, list[float]]:
        """The sample rate and the LED frequencies, without which nothing can be demodulated."""
        frequencies_hz = [hz for hz in self.frequencies_hz if hz]
        if not self.sample_rate_hz or len(frequencies_hz) != len(self.led_ids):
            raise ValueError("The samples format needs sample_rate_hz and each LED's frequency_hz.")
        return self.sample_rate_hz, frequencies_hz
