"""Ready-made sites to simulate."""

from itertools import product

from vlp_positioning.geometry import Led, Receiver, Site


def paper_site(power_w: float = 20.0) -> Site:
    """The 5 × 5 × 3 m room of Saz and Gezici, centred on the origin, with its four LEDs."""
    places_m = product((-1.25, 1.25), repeat=2)
    leds = tuple(
        Led(f"L{number}", (x_m, y_m, 1.5), power_w=power_w, order=0.646)
        for number, (x_m, y_m) in enumerate(places_m, start=1)
    )
    receiver = Receiver(
        height_m=-0.65, noise_sd=9.15e-7, area_cm2=1.0, fov_deg=70.0, refractive_index=1.5
    )
    return Site("paper-room", (-2.5, 2.5), (-2.5, 2.5), receiver, leds)


def hall_site(side_m: float = 30.0, leds_per_side: int = 8, ceiling_m: float = 4.0) -> Site:
    """A square hall under an even grid of LEDs, with the photodiode on the floor."""
    along_m = [(index + 0.5) * side_m / leds_per_side for index in range(leds_per_side)]
    leds = tuple(
        Led(f"L{number}", (x_m, y_m, ceiling_m))
        for number, (x_m, y_m) in enumerate(product(along_m, repeat=2), start=1)
    )
    return Site("hall", (0.0, side_m), (0.0, side_m), Receiver(height_m=0.0), leds)
