"""Whether recent frames, taken together, agree with the map."""

from enum import Enum, auto

from vlp_positioning.integrity.residuals import ResidualTest


class State(Enum):
    CONSISTENT = auto()
    EXCLUDING = auto()  # LEDs keep being left out, and the others fit
    INCONSISTENT = auto()  # blocked LEDs do not explain it, so a frame that fits may mislead


_MEMORY_FRAMES = 12.0  # a sound frame fails by chance, but a dozen do not
_FIRST_MEMORY_FRAMES = 3.0  # so that a map that is wrong from the start is soon doubted
_WORST_CHI2 = 5.0  # so that one wild frame does not outweigh the rest

# The levels at which a state is entered, and left.
_INCONSISTENT_CHI2 = (2.5, 1.5)
_EXCLUDING_SHARE = (0.5, 0.25)

# Trouble that has lasted this long, or this many frames, is no passing shadow.
_LASTING_S = 2.0
_LASTING_FRAMES = 100
_SUSPECT_SIGMAS = 4.0  # a larger residual adds no more blame
_SUSPECT_SHARE = 0.5  # of the blame on the worst LED


class Consistency:
    def __init__(self, leds: int) -> None:
        self.state = State.CONSISTENT
        self.reduced_chi2 = 1.0
        self._excluding = 0.0
        self._blame = [0.0] * leds
        self._memory = _FIRST_MEMORY_FRAMES
        self._trouble = 0.0

    @property
    def lasting(self) -> bool:
        return self._trouble >= 1

    def suspects(self) -> list[int]:
        """The LEDs most to blame for lasting trouble."""
        if not self.lasting:
            return []
        least = _SUSPECT_SHARE * max(self._blame)
        return [led for led, blame in enumerate(self._blame) if blame >= least]

    def update(
        self, test: ResidualTest, residuals: list[float], gap_s: float, fraction: float
    ) -> None:
        """The frame counts for this `fraction` of an independent one."""
        self._memory = min(self._memory + fraction, _MEMORY_FRAMES)
        weight = fraction / self._memory
        chi2 = _WORST_CHI2 if test.bright else min(test.reduced_chi2, _WORST_CHI2)
        self.reduced_chi2 += (chi2 - self.reduced_chi2) * weight
        self._excluding += (bool(test.dim) - self._excluding) * weight

        if self.reduced_chi2 > _INCONSISTENT_CHI2[self.state is State.INCONSISTENT]:
            self.state = State.INCONSISTENT
        elif self._excluding > _EXCLUDING_SHARE[self.state is not State.CONSISTENT]:
            self.state = State.EXCLUDING
        else:
            self.state = State.CONSISTENT
        if self.state is State.CONSISTENT:
            self._trouble = 0.0
        else:
            self._trouble += max(gap_s / _LASTING_S, 1 / _LASTING_FRAMES)
            self._blame = [
                blame + (min(abs(residual), _SUSPECT_SIGMAS) ** 2 - blame) * weight
                for blame, residual in zip(self._blame, residuals, strict=True)
            ]
