"""The words for a stream that does not fit. They stay the same for as long as the fault lasts."""

GARBAGE = (
    "the board sends garbage, most likely from a wrong baud rate. Set baud in the site "
    "file to the firmware's. If it is right, check the wiring, that the port is the "
    "board's, and that its firmware prints only readings."
)


def wrong_format(found: str, expected: str) -> str:
    return (
        f'wrong format: the board seems to send "{found}", but the site file says "{expected}". '
        f'Set format = "{found}" for this board.'
    )


def wrong_led_count(sent: int, expected: int) -> str:
    return (
        f"wrong number of LEDs: the board sends {sent}, but the site file lists {expected}. "
        "Give the firmware and the site file the same LEDs, in the same order."
    )
