"""Finds and reads the site file, and hands it on as plain dataclasses."""

import os
import re
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import ValidationError

from vlp_calibration.text_files import read_text
from vlp_daemon.site.errors import explain
from vlp_daemon.site.schema import BoardSection, DraftDocument, MqttSection, SiteDocument
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Led, Receiver, Settings, Site
from vlp_protocol.stream import StreamSpec

LARGEST_FILE_BYTES = 1_000_000
USUAL_PATHS = (Path("site.toml"), Path("/etc/vlpd/site.toml"))


@dataclass(frozen=True)
class BoardConfig:
    """One `[[board]]`. `port` is an absolute path or a pyserial URL."""

    id: str
    port: str
    baud: int
    offset_m: tuple[float, float]
    stream: StreamSpec

    @property
    def is_url(self) -> bool:
        return "://" in self.port


@dataclass(frozen=True)
class MqttConfig:
    """The `[mqtt]` section."""

    host: str
    robot: str
    port: int = 1883
    ros: bool = False
    username: str | None = None
    password_file: Path | None = None
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def topic(self, leaf: str) -> str:
        return f"vlp/{self.robot}/{leaf}"


@dataclass(frozen=True)
class OdometryConfig:
    """The `[odometry]` section. `SiteFile.odometry_topic` gives the topic, with its default."""

    topic: str | None = None
    coast_m: float = 0.5


@dataclass(frozen=True)
class SiteFile:
    """A site file, read and checked, with every path made absolute."""

    path: Path
    site: Site
    settings: Settings
    frame: str
    state_dir: Path
    boards: tuple[BoardConfig, ...]
    mqtt: MqttConfig | None
    odometry: OdometryConfig | None = None

    @property
    def odometry_topic(self) -> str:
        return (self.odometry and self.odometry.topic) or self.need_mqtt().topic("odom")

    def need_boards(self) -> tuple[BoardConfig, ...]:
        if not self.boards:
            raise InputError(
                f"{self.path}: this command needs a board. Add a [[board]] with its id and port."
            )
        return self.boards

    def need_mqtt(self) -> MqttConfig:
        if self.mqtt is None:
            raise InputError(
                f"{self.path}: this command needs a broker. Add [mqtt] with its host and robot."
            )
        return self.mqtt


def load_site(
    path: str | os.PathLike[str] | None = None, *, floor_plan: bool = True, draft: bool = False
) -> SiteFile:
    """Read `path`, or else $VLPD_CONFIG, ./site.toml or /etc/vlpd/site.toml.

    A command that neither draws nor proposes places can do without the `floor_plan`. A `draft`
    needs no LEDs.
    """
    found = Path(path or os.environ.get("VLPD_CONFIG") or _usual_path()).absolute()
    return parse_site(
        read_text(found, LARGEST_FILE_BYTES), found, floor_plan=floor_plan, draft=draft
    )


def site_file_is_there(path: Path | None) -> bool:
    """Whether one is named, or lies in a usual place."""
    return bool(path or os.environ.get("VLPD_CONFIG")) or any(map(os.path.lexists, USUAL_PATHS))


def parse_site(text: str, path: Path, *, floor_plan: bool = True, draft: bool = False) -> SiteFile:
    """The site file with this text, as if it lay at the absolute `path`."""
    # No-break spaces come with text pasted from a web page, and cannot be seen in an editor.
    plain = re.sub(r"\r\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")
    try:
        document = (DraftDocument if draft else SiteDocument).model_validate(tomllib.loads(plain))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Text needs straight quotes, numbers a decimal "
            "point, and each key a line of its own."
        ) from None
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None
    site_file = _site_file(path, document)
    if floor_plan and document.site.floor_plan:
        return _with_floor_plan(site_file, path.parent / document.site.floor_plan)
    return site_file


def _with_floor_plan(site_file: SiteFile, path: Path) -> SiteFile:
    # Imported late: few sites have a plan, and its libraries would slow every start.
    from vlp_daemon.site.ros_map import add_floor_plan

    try:
        return replace(site_file, site=add_floor_plan(site_file.site, path))
    except InputError as error:
        raise InputError(f"{site_file.path}: floor_plan: {error}") from None


def _usual_path() -> Path:
    for path in USUAL_PATHS:
        if os.path.lexists(path):
            return path
    raise InputError(
        f"No site file: looked for $VLPD_CONFIG, ./{USUAL_PATHS[0]} and {USUAL_PATHS[1]}. "
        "Name one with -c FILE, or write one with `vlpd init`."
    )


def _site_file(path: Path, document: DraftDocument) -> SiteFile:
    folder = path.parent
    site = Site(
        name=document.site.name,
        x_m=document.site.x_m,
        y_m=document.site.y_m,
        receiver=Receiver(**dict(document.receiver)),
        leds=tuple(Led(**dict(led)) for led in document.led),
        outline_m=document.site.outline_m,
    )
    return SiteFile(
        path=path,
        site=site,
        settings=Settings(**dict(document.positioning or {})),
        frame=document.site.frame,
        state_dir=folder / document.site.state_dir,
        boards=tuple(_board(board, site, folder) for board in document.board),
        mqtt=_mqtt(document.mqtt, folder) if document.mqtt else None,
        odometry=OdometryConfig(**dict(document.odometry)) if document.odometry else None,
    )


def _board(board: BoardSection, site: Site, folder: Path) -> BoardConfig:
    stream = StreamSpec(
        format=board.format,
        board_id=board.id,
        led_ids=site.led_ids,
        frequencies_hz=tuple(led.frequency_hz for led in site.leds),
        sample_rate_hz=board.sample_rate_hz,
        window_s=board.window_s,
        step_s=board.step_s,
        adc_range=board.adc_range,
    )
    port = board.port if "://" in board.port else str(folder / board.port)
    return BoardConfig(board.id, port, board.baud, board.offset_m, stream)


def _mqtt(section: MqttSection, folder: Path) -> MqttConfig:
    files = {key: folder / name for key, name in section if key.endswith("_file") and name}
    return MqttConfig(**(dict(section) | files))
