import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import vlp_daemon
from tests.support.sites import paper_room, write_site
from vlp_daemon.site import file as site_file
from vlp_daemon.site.file import load_site, parse_site
from vlp_daemon.site.schema import SECTIONS
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Led, Receiver, Settings


def complaint(path):
    with pytest.raises(InputError) as caught:
        load_site(path)
    assert str(path) in str(caught.value)
    return str(caught.value)


def test_first_format_opens_with_every_key(request):
    folder = request.config.rootpath / "tests/fixtures"
    loaded = vlp_daemon.load_site(folder / "site-v1.toml")
    assert (loaded.site.name, loaded.site.x_m, loaded.site.y_m) == ("Küche", (0, 4), (-1, 2.5))
    assert (loaded.frame, loaded.state_dir) == ("kitchen", folder / "kept")
    assert loaded.site.receiver == Receiver(0.2, 15, 1000, 0.5, 1.0, 70, 1.5)
    assert loaded.site.leds[0] == Led("L1", (1, 1, 2.5), 215, 20, 0.646)
    assert loaded.settings == Settings("fingerprint", "svr", 4, tracking=False)
    front, rear = loaded.boards
    assert (front.port, front.baud, front.offset_m) == (str(folder / "board"), 9600, (0.2, 0))
    assert (rear.port, rear.stream.format) == ("socket://127.0.0.1:7000", "samples")
    assert (rear.stream.window_s, rear.stream.step_s, rear.stream.adc_range) == (2, 0.5, (0, 4095))
    assert (loaded.mqtt.port, loaded.mqtt.key_file) == (8883, folder / "rover.key")


def test_the_fixtures_name_every_key(request):
    named = {name: set() for name in SECTIONS}
    for path in (request.config.rootpath / "tests/fixtures").glob("site-*.toml"):
        for name, section in tomllib.loads(path.read_text(encoding="utf-8")).items():
            named[name].update(*(section if isinstance(section, list) else [section]))
    assert named == {name: set(section.model_fields) for name, section in SECTIONS.items()}


def test_odometry_and_an_ignored_led_are_read(request, tmp_path):
    loaded = load_site(request.config.rootpath / "tests/fixtures/site-v1-odometry.toml")
    assert (loaded.odometry_topic, loaded.odometry.coast_m) == ("robots/rover/wheels", 0.8)
    assert [led.enabled for led in loaded.site.leds] == [True, False]
    assert load_site(write_site(tmp_path)).odometry is None
    empty = load_site(write_site(tmp_path, odometry={}))
    assert (empty.odometry_topic, empty.odometry.coast_m) == ("vlp/rover/odom", 0.5)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"odometry": {"topic": "vlp/+/odom"}}, "not one MQTT topic"),
        ({"odometry": {"topic": "vlp/rover/pose"}}, "vlpd itself publishes"),
        ({"odometry": {"coast_m": 0}}, "coast_m in [odometry]"),
        ({"led": {"enabled": False}}, "every LED has enabled = false"),
    ],
)
def test_odometry_or_leds_that_cannot_work_are_refused(tmp_path, change, cause):
    assert cause in complaint(write_site(tmp_path, **change))


def test_defaults_are_those_of_the_manual(tmp_path):
    loaded = load_site(write_site(tmp_path))
    assert loaded.settings == Settings("da-nls", "auto", 3, tracking=True)
    assert (loaded.frame, loaded.state_dir) == ("map", tmp_path / "state")
    assert (loaded.boards[0].baud, loaded.boards[0].stream.format) == (115200, "binary")


@pytest.mark.parametrize("room", ["lobby", "lab", "capture", "paper-room"])
def test_site_files_of_the_real_rooms_load_unchanged(data, room):
    assert load_site(data / room / "site.toml").site.name == room


def test_site_file_is_sought_by_flag_then_variable_then_folder(tmp_path, monkeypatch):
    paths = {name: write_site(tmp_path / name, site={"name": name}) for name in "abcd"}
    monkeypatch.setattr(site_file, "USUAL_PATHS", (site_file.USUAL_PATHS[0], paths["d"]))
    monkeypatch.chdir(tmp_path)
    assert load_site().site.name == "d"
    monkeypatch.chdir(tmp_path / "c")
    assert load_site().site.name == "c"
    monkeypatch.setenv("VLPD_CONFIG", str(paths["b"]))
    assert load_site().site.name == "b"
    assert load_site(paths["a"]).site.name == "a"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_site_file_reads_the_same_as_any_editor_saves_it(tmp_path, encoding, line_end):
    path = write_site(tmp_path, site={"name": "Küche"})
    clean = load_site(path)
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", line_end).encode(encoding))
    assert load_site(path) == clean


def test_no_break_spaces_from_a_web_page_are_spaces(tmp_path):
    path = write_site(tmp_path)
    assert parse_site(path.read_text().replace(" ", "\xa0"), path) == load_site(path)


SAMPLES = {"format": "samples", "sample_rate_hz": 2000}


def shared(*places_m):
    return {"led": [{"id": "L1", "positions_m": places_m}]}


def outlined(*corners_m):
    return {"site": {"outline_m": corners_m}}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"receiver": {"height_m": None, "heigth_m": 0}}, "Did you mean 'height_m'?"),
        ({"reciever": {"a": 1}}, "Did you mean 'receiver'?"),
        ({"mqtt": {"tracking": False}}, "belongs under [positioning]"),
        ({"receiver": {"height_m": None}}, "[receiver] lacks height_m"),
        ({"receiver": None}, "no [receiver] section"),
        ({"led": None}, "no [[led]] section"),
        ({"receiver": {"height_m": "0.2"}}, "height_m in [receiver]: it should be a number"),
        ({"receiver": {"height_m": True}}, "should be a number"),
        ({"receiver": {"height_m": 2.0}}, "L1 is at z = 1.5, not above"),
        ({"receiver": {"floor": 5, "ceiling": 5}}, "floor is not below ceiling"),
        ({"site": {"x_m": [3, 1]}}, "3 is not below 1"),
        ({"site": {"x_m": 5}}, "write it as [low, high]"),
        ({"site": {"y_m": [0, 5000]}}, "Give lengths in metres"),
        ({"led": {"position_m": [1, 2]}}, "[[led]] number 1: write it as [x, y, z]"),
        ({"led": {"position_m": [[1, 2, 3], [2, 2, 3]]}}, "several lamps in positions_m"),
        ({"led": {"positions_m": [[1, 2, 3]]}}, "both position_m and positions_m"),
        (shared(1, 2, 3), "write it as [[x, y, z], "),
        (shared(), "write it as [[x, y, z], "),
        (shared([1, 2, 3], [1, 2, 3]), "two of its lamps have the place"),
        (shared([1, 2, 3], [2, 2, -1]), "L1 is at z = -1, not above"),
        (shared(*([n, 0, 3] for n in range(5001))), "the limit is 5,000"),
        (outlined([0, 0], [1, 1], [0, 0]), "needs 3 corners"),
        (outlined([0, 0, 0]), "write it as [[x, y], "),
        (outlined([0, 0], [1, 1], [2, 2]), "encloses nothing"),
        (outlined([0, 0], [2, 2], [2, 0], [0, 1]), "crosses itself"),
        (outlined([0, 0], [3, 0], [0, 1]), "corner [3, 0] of outline_m is outside"),
        (outlined(*([n / 501, n % 2] for n in range(501))), "over 500 corners"),
        ({"site": {"floor_plan": "map.pgm"}}, "give the YAML file"),
        ({"led": [{"id": "L1"}, {"id": "l1"}]}, "two LEDs"),
        ({"led": [{"id": "1L"}]}, "Use a letter"),
        ({"led": [{"id": "x_cm"}]}, "a table would read 'x_cm'"),
        ({"led": [{"id": f"L{n}"} for n in range(65)]}, "at most 64"),
        ({"board": {"format": "json"}}, "'binary', 'text' or 'samples'"),
        ({"board": {"format": "samples"}}, "needs sample_rate_hz"),
        ({"board": SAMPLES}, "Add it to L1, L2, L3, L4"),
        ({"board": SAMPLES, "led": {"frequency_hz": 300}}, "two LEDs have the frequency_hz"),
        ({"board": [{"id": "a", "port": "p"}, {"id": "b", "port": "p"}]}, "two boards"),
        ({"positioning": {"k": 0}}, "k in [positioning]"),
        ({"positioning": {"method": "fingerprint", "model": "gp"}}, 'Use "knn" or "svr"'),
        ({"mqtt": {"robot": "a/b"}}, "without /, +, #"),
        ({"mqtt": {"robot": "a+"}}, "without /, +, #"),
        ({"mqtt": {"robot": "#"}}, "without /, +, #"),
        ({"mqtt": {"ca_file": "ca.pem"}}, "Add tls = true"),
    ],
)
def test_wrong_site_file_gets_its_cause_and_remedy(tmp_path, change, words):
    assert words in complaint(write_site(tmp_path, **change))


def test_syntax_error_names_its_line(tmp_path):
    (tmp_path / "site.toml").write_text('[site]\nname = "a"\nx_m = [0; 5]\n')
    assert "line 3" in complaint(tmp_path / "site.toml")


@pytest.mark.parametrize("mqtt", [{"password": "hunter2"}, {"host": "mqtt://me:hunter2@localhost"}])
def test_a_password_in_the_wrong_place_is_not_repeated(tmp_path, mqtt):
    assert "hunter2" not in complaint(write_site(tmp_path, mqtt=mqtt))


def test_board_and_broker_are_needed_only_when_used(tmp_path):
    loaded = load_site(write_site(tmp_path, board=None, mqtt=None))
    with pytest.raises(InputError, match=r"Add a \[\[board\]\]"):
        loaded.need_boards()
    with pytest.raises(InputError, match=r"Add \[mqtt\]"):
        loaded.need_mqtt()


KEYS = [(name, key) for name, section in SECTIONS.items() for key in section.model_fields]
SCALARS = st.booleans() | st.integers() | st.floats() | st.text(max_size=5)


@given(st.sampled_from(KEYS), SCALARS | st.lists(SCALARS, max_size=4))
def test_any_value_loads_or_gets_one_message(tmp_path, place, value):
    path = write_site(tmp_path, paper_room(), **{place[0]: {place[1]: value}})
    try:
        assert len(load_site(path).site.leds) == 4
    except InputError as error:
        assert str(error).startswith(f"{path}: ")


@given(st.text(alphabet='[]sitel=."\n1,{}'))
def test_any_other_text_is_refused_with_a_message(tmp_path, text):
    with pytest.raises(InputError):
        parse_site(text, tmp_path / "site.toml")
