"""The pictures of the terminal front, as lists of lines. They are laid out for 80 x 24."""

import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from vlp_calibration.walk.sampler import saturating
from vlp_calibration.walk.wording import say_place
from vlp_daemon.terminal.bars import bar, rss_bars
from vlp_daemon.terminal.floor_plan import Mark, beside, floor_plan, led_marks
from vlp_daemon.walkthrough.dialogue import Dialogue

COLOURS = {
    r"●\d*|^(Retake point|Check point|Point) \d+ of .*": "bold magenta",
    r"^From .*|^Stay where.*": "bold",
    r"^Refused: |(?<![\w'])!\d*": "bold red",
    r"^Stored point .*": "bold green",
    r"\[(\w|Enter|Esc)\]": "bold cyan",
}

_LEAST_WIDTH, _MOST_WIDTH, _MOST_HEIGHT = 40, 120, 40
_MESSAGE_LINES = 2
_MOST_NUMBERED = 64
_MOST_BAR_COLUMNS = 4
_WALKING_KEYS = "[Enter] record  [s]kip  [u]ndo  [r]etake  [c]orrect x y  [f]inish  [q]uit"


@dataclass
class Question:
    """A request that waits for the user to type its numbers."""

    request: str
    prompt: str
    typed: str = ""


def question(dialogue: Dialogue, key: str) -> Question | None:
    """What a key has to ask before it can act."""
    if key == "r":
        suspects = dialogue.outcome and dialogue.outcome.suspects
        default = "those named" if suspects else "the last"
        return Question("retake", f"Retake which point? Its number, or Enter for {default}:")
    if key == "c" and dialogue.walking:
        return Question("correct", "Type X Y for this point, or N X Y for point N:")
    if key == "c":
        return Question("correct", "Type the point's number, then its true X Y:")
    if key == "s":
        return Question("skip", "Leave which point out of the map? Its number:")
    return None


def checking(dialogue: Dialogue, now_s: float, width: int, height: int) -> list[str]:
    width, height = _clamp(width, height)
    session = dialogue.session
    keys = "[Enter] go on all the same  [q]uit" if session.walk.board_check.done else "[q]uit"
    head = [_title(dialogue, width), "", *_wrap(session.board_trouble() or "", width), ""]
    bars = _bars(dialogue, now_s, min(width, 76), height - len(head) - 2)
    return _page(head + bars, [keys], height)


def walking(
    dialogue: Dialogue, asked: Question | None, now_s: float, width: int, height: int
) -> list[str]:
    width, height = _clamp(width, height)
    head = [_title(dialogue, width), "", *dialogue.directions()]
    keys = "[Esc] stop measuring  [q]uit" if dialogue.walk.measuring else _WALKING_KEYS
    foot = _foot(dialogue, asked, _walking_news(dialogue), [keys], width)
    rows = height - len(head) - len(foot)
    plan = _plan(dialogue, asked is not None, width * 11 // 20, rows)
    room = width - len(plan[0]) - 2
    legend = "● next  ✓ done  ✗ skipped  ○ to do" + "  ☼ LED" * bool(led_marks(dialogue.walk.site))
    above, below = [*_wrap(dialogue.session.instruction(), room), ""], ["", *_legend(legend, room)]
    bars = _bars(dialogue, now_s, room, rows - len(above) - len(below))
    return _page(head + beside(plan, above + bars + below), foot, height)


def fitting(dialogue: Dialogue, share: float, width: int, height: int) -> list[str]:
    width, height = _clamp(width, height)
    lines = [_title(dialogue, width), "", dialogue.message, f"Fitting the map  {bar(share, 30)}"]
    return _page(lines, [], height)


def reviewing(dialogue: Dialogue, asked: Question | None, width: int, height: int) -> list[str]:
    width, height = _clamp(width, height)
    outcome = dialogue.outcome
    more = "[m]ore: back to the walk" if dialogue.walk.target is not None else "[m]ore points"
    keys = [
        f"[a]ccept this map  {more}  chec[k] points  [q]uit" if outcome else f"{more}  [q]uit",
        "[r]etake a point  [c]orrect its place  [s]kip it  [u]ndo",
    ]
    foot = _foot(dialogue, asked, "", keys, width)
    head = [_title(dialogue, width), ""]
    findings = []
    if outcome:
        head += _wrap(outcome.review.verdict, width)
        findings = outcome.findings()
        if places_m := outcome.suggestions_m:
            places = ", ".join(map(say_place, places_m))
            findings.append(f"More points (+) would help most at {places}.")
    rows = height - len(head) - len(foot)
    plan = _plan(dialogue, True, width // 2, rows)
    body = beside(plan, ["", *_list(findings, width - len(plan[0]) - 2)])
    if len(body) > rows:
        body = _list(findings, width)
    return _page(head + body, foot, height)


def _clamp(width: int, height: int) -> tuple[int, int]:
    return min(max(width, _LEAST_WIDTH), _MOST_WIDTH), min(height, _MOST_HEIGHT)


def _page(body: list[str], foot: list[str], height: int) -> list[str]:
    """The foot is always at the bottom, and never cut off."""
    rows = max(height - len(foot), 0)
    return (body + [""] * rows)[:rows] + foot


def _title(dialogue: Dialogue, width: int) -> str:
    session = dialogue.session
    progress = session.progress_in_words()
    return f"{session.name[: max(width - len(progress) - 2, 8)]}: {progress}"


def _walking_news(dialogue: Dialogue) -> str:
    if dialogue.walk.measuring:
        doubt = dialogue.walk.doubt
        return "Measuring: waiting for steady light…" if doubt else "Measuring: hold still…"
    return dialogue.session.board.problem or ""


def _foot(
    dialogue: Dialogue, asked: Question | None, news: str, keys: list[str], width: int
) -> list[str]:
    message = f"Refused: {dialogue.message}" if dialogue.refused else dialogue.message
    if dialogue.walking and not dialogue.refused:
        message = f"{message} {dialogue.session.board_trouble() or ''}".strip()
    if asked:
        news, keys = f"{asked.prompt} {asked.typed}_", ["[Enter] done  [Esc] cancel"]
    lines = _wrap(news or message, width)
    lines = [""] * (_MESSAGE_LINES - len(lines)) + lines
    return lines + [line for each in keys for line in _legend(each, width)]


def _plan(dialogue: Dialogue, numbered: bool, width: int, height: int) -> list[str]:
    stops, outcome = dialogue.ledger.stops, dialogue.outcome
    numbered = numbered and len(stops) <= _MOST_NUMBERED
    marks = [] if numbered else led_marks(dialogue.walk.site)
    if outcome:
        marks += [Mark(place_m, "+") for place_m in outcome.suggestions_m]
    for number, stop in enumerate(stops, 1):
        done = str(number) if numbered and not stop.check else "✓"
        marks.append(Mark(stop.place_m, "✗" if stop.skipped else "○" if stop.waiting else done))
    if outcome:
        marks += [Mark(stops[index].place_m, f"!{index + 1}") for index in outcome.suspects]
    elif dialogue.walk.target is not None:
        marks.append(Mark(stops[dialogue.walk.target].place_m, "●"))
    return floor_plan(dialogue.walk.site, marks, width, height)


def _bars(dialogue: Dialogue, now_s: float, width: int, height: int) -> list[str]:
    site, check = dialogue.walk.site, dialogue.walk.board_check
    frame = check.newest_frame(now_s)
    if frame is None:
        return ["No frames come from the board."]
    unseen = check.unseen_leds if check.done else []
    ceiling = saturating(site.receiver)
    notes = [
        "saturated" if saturated or rss >= ceiling else "not seen" if led_id in unseen else ""
        for led_id, rss, saturated in zip(site.led_ids, frame.rss, frame.saturated, strict=True)
    ]
    rows = list(zip(site.led_ids, frame.rss, notes, strict=True))
    if len(rows) > _MOST_BAR_COLUMNS * height > 0:  # In a hall, the LEDs overhead matter.
        dimmest = np.sort(np.nan_to_num(frame.rss))[-height]
        rows = [row for row in rows if row[1] > dimmest] or rows
    led_ids, rss, shown_notes = zip(*rows, strict=True)
    return rss_bars(led_ids, rss, width, height, check.brightest, shown_notes)


def _wrap(text: str, width: int, bullet: str = "") -> list[str]:
    """A place such as (1.5, -2) is never cut in two."""
    joined = re.sub(r"(\(-?[\d.]+,) ", "\\1\0", text)
    wrapper = textwrap.TextWrapper(
        max(width, 10), bullet, " " * len(bullet), break_on_hyphens=False
    )
    return [line.replace("\0", " ") for line in wrapper.wrap(joined)]


def _list(sentences: Iterable[str], width: int) -> list[str]:
    return [line for sentence in sentences for line in _wrap(sentence, width, "- ")]


def _legend(entries: str, width: int) -> list[str]:
    """Entries two spaces apart, in as few lines as hold them whole."""
    lines = [""]
    for entry in entries.split("  "):
        if lines[-1] and len(lines[-1]) + 2 + len(entry) > width:
            lines.append("")
        lines[-1] = f"{lines[-1]}  {entry}".lstrip()
    return lines
