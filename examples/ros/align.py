"""Prints the static transform that places the site's frame in a robot's own map.

Give three or more places, far apart and not in a row, each as SITE_X,SITE_Y,MAP_X,MAP_Y in metres:

    python3 align.py 0.5,0.5,2.5,-0.5 4.5,0.5,2.5,3.5 0.5,4.5,-1.5,-0.5
"""

import cmath
import sys

WORST_MISFIT_M = 0.3


def align(site_m, map_m):
    """The shift and turn that best carry one list of places, as x + iy, onto the other."""
    site_centre_m, map_centre_m = sum(site_m) / len(site_m), sum(map_m) / len(map_m)
    agreement = sum(
        (ours - site_centre_m).conjugate() * (theirs - map_centre_m)
        for ours, theirs in zip(site_m, map_m, strict=True)
    )
    turn = agreement / abs(agreement)
    return map_centre_m - turn * site_centre_m, turn


def main(places):
    try:
        rows = [[float(number) for number in place.split(",")] for place in places]
        site_m = [complex(x, y) for x, y, _, _ in rows]
        map_m = [complex(x, y) for _, _, x, y in rows]
        shift_m, turn = align(site_m, map_m)
    except (ValueError, ZeroDivisionError):
        sys.exit(__doc__)
    misfit_m = max(abs(shift_m + turn * a - b) for a, b in zip(site_m, map_m, strict=True))
    if not misfit_m <= WORST_MISFIT_M:
        sys.exit(
            f"A place is {misfit_m:.2f} m off. Check the numbers, and that no axis is mirrored."
        )
    print(f"The places fit within {misfit_m:.2f} m.", file=sys.stderr)
    print(
        "ros2 run tf2_ros static_transform_publisher --frame-id map --child-frame-id vlp "
        f"--x {shift_m.real:.3f} --y {shift_m.imag:.3f} --yaw {cmath.phase(turn):.4f}"
    )


if __name__ == "__main__":
    main(sys.argv[1:])
