"""A serial format is one file and one row. The toy's file is the top of this one."""

import pytest

from tests.support.processes import wait_until
from tests.support.streams import decode, encode, stream_spec
from vlp_daemon.boards.board import Boards
from vlp_daemon.commands.init import init
from vlp_daemon.site.file import load_site
from vlp_protocol import Frame, make_decoder
from vlp_protocol.codec import Decoder, Encoder
from vlp_protocol.formats import FORMATS, SerialFormat
from vlp_protocol.splitter import Splitter
from vlp_simulation.board import SimulatedBoard


class HexDecoder(Decoder):
    """A byte for each LED, in hexadecimal, and a # after each frame."""

    def __init__(self, spec):
        super().__init__(spec, patience_bytes=300)
        self._splitter = Splitter(b"#", 128)

    def _decode(self, data):
        frames = []
        for piece in self._splitter.feed(data):
            try:
                rss = tuple(map(float, bytes.fromhex((piece or b"?").decode())))
            except ValueError:
                self.counts["damaged"] += 1
            else:
                self._understood()
                frames.append(Frame(rss, (False,) * len(rss)))
        return frames


class HexEncoder(Encoder):
    def start(self):
        return b"#"

    def encode(self, rss, time_s, saturated=None):
        return bytes(map(round, rss)).hex().encode() + b"#"


@pytest.fixture
def toy(monkeypatch):
    row = SerialFormat(
        summary="a toy",
        decoder=HexDecoder,
        encoder=lambda spec: HexEncoder(),
        resembles=lambda data: not data.strip(b"0123456789abcdef#"),
        opening=b"#",
    )
    monkeypatch.setitem(FORMATS, "hex", row)


def test_one_row_gives_a_site_file_a_simulated_board_and_frames_from_its_port(toy, tmp_path):
    init(tmp_path / "site.toml", stream_format="hex", simulated=True)
    assert '"hex": a toy.' in (tmp_path / "site.toml").read_text().replace("\n# ", " ")
    (config,) = load_site(tmp_path / "site.toml").boards
    with SimulatedBoard(config.port, config.stream) as board, Boards([config]) as boards:
        assert board.wait_for_reader(30)
        board.send([10, 200, 30, 77], 0.0)
        (reading,) = wait_until(lambda: boards.poll(0.05))
    assert reading.frame.rss == (10, 200, 30, 77)


def test_a_new_format_names_a_board_of_another_and_is_named_by_the_others(toy):
    rows = [(10, 200, 30, 77)] * 200
    for sent, expected in [("hex", "text"), ("hex", "binary"), ("text", "hex"), ("binary", "hex")]:
        frames, _, problems = decode(stream_spec(expected), encode(stream_spec(sent), rows))
        assert not frames
        assert [f'Set format = "{sent}"' in problem for problem in problems] == [True]


def test_an_unknown_format_is_refused_with_the_known_ones(toy):
    with pytest.raises(ValueError, match="'morse': use binary, text, samples or hex"):
        make_decoder(stream_spec("morse"))
