"""Site files for tests: the paper's room, or a copy of a real one."""

import json
import tomllib

# No test may reach a broker that it did not start, so the default is a port that nothing serves.
NO_BROKER_PORT = 1


def paper_room(power_w=20.0):
    """The sections of a site file for the room of Saz and Gezici."""
    corners_m = [(x, y) for x in (-1.25, 1.25) for y in (-1.25, 1.25)]
    return {
        "site": {"name": "paper", "x_m": [-2.5, 2.5], "y_m": [-2.5, 2.5]},
        "receiver": {
            "height_m": -0.65,
            "area_cm2": 1.0,
            "fov_deg": 70.0,
            "refractive_index": 1.5,
            "noise_sd": 9.15e-7,
        },
        "led": [
            {"id": f"L{n}", "position_m": [x, y, 1.5], "power_w": power_w, "order": 0.646}
            for n, (x, y) in enumerate(corners_m, 1)
        ],
        "board": [{"id": "top", "port": "board"}],
        "mqtt": {"host": "127.0.0.1", "robot": "rover"},
    }


def write_site(folder, base=None, broker=None, **changes):
    """Write folder/site.toml, and give its path.

    `base` is a site file's path or its sections; by default the paper's room. Each keyword changes
    a section: a dict updates it (every one, for `led` and `board`), a list replaces it, and None
    removes it. A key set to None is left out.
    """
    base = base or paper_room()
    sections = dict(base) if isinstance(base, dict) else tomllib.loads(base.read_text())
    if "mqtt" in sections:
        sections["mqtt"] = sections["mqtt"] | {"port": broker.port if broker else NO_BROKER_PORT}
    for name, change in changes.items():
        old = sections.get(name, {})
        if isinstance(change, dict):
            change = [each | change for each in old] if isinstance(old, list) else old | change
        sections[name] = change
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "site.toml"
    path.write_text("".join(_toml(*item) for item in sections.items()), encoding="utf-8")
    return path


def _toml(name, section):
    if section is None:
        return ""
    if isinstance(section, list):
        return "".join(_toml(f"[{name}]", each) for each in section)
    keys = "".join(
        f"{key} = {json.dumps(value, ensure_ascii=False)}\n"
        for key, value in section.items()
        if value is not None
    )
    return f"[{name}]\n{keys}\n"
