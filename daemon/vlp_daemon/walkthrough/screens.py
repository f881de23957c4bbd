"""The pictures of the terminal front, as lists of lines: one for each state."""

from dataclasses import dataclass

from vlp_daemon.terminal.bars import bar, rss_bars
from vlp_daemon.terminal.floor_plan import Mark, arrow, beside, floor_plan, led_marks
from vlp_daemon.walkthrough import layout
from vlp_daemon.walkthrough.board_watch import brightest
from vlp_daemon.walkthrough.dialogue import Dialogue
from vlp_daemon.walkthrough.driving import DriveDialogue
from vlp_daemon.walkthrough.layout import Size, bullets, legend, page, wrap
from vlp_daemon.walkthrough.plans import MOST_NUMBERED
from vlp_daemon.walkthrough.states import RECORDING_A_DRIVE, State
from vlp_daemon.walkthrough.walking import WalkDialogue

COLOURS = {
    r"●\d*|^(Retake point|Check point|Point) \d+ of .*|^Drive (towards|on,) .*": "bold magenta",
    "•": "green",
    "[→↗↑↖←↙↓↘]": "bold",
    r"^From .*|^Stay where.*": "bold",
    r"^Refused: |(?<![\w'])!\d*": "bold red",
    r"^Stored point .*|^That is enough.": "bold green",
    r"\[(\w|Enter|Esc)\]": "bold cyan",
}

_MOST_BAR_COLUMNS = 4
_WALKING_KEYS = "[Enter] record  [s]kip  [u]ndo  [r]etake  [c]orrect x y  [f]inish  [q]uit"


@dataclass
class Question:
    """A request that waits for the user to type its numbers."""

    request: str
    prompt: str
    typed: str = ""


def picture(
    dialogue: Dialogue, asked: Question | None, now_s: float, width: int, height: int
) -> list[str]:
    size = layout.usable(width, height)
    if dialogue.state is State.CHECKING:
        return _checking(dialogue, now_s, size)
    if isinstance(dialogue, WalkDialogue) and dialogue.state in (State.WALKING, State.MEASURING):
        return _walking(dialogue, asked, now_s, size)
    if isinstance(dialogue, DriveDialogue) and dialogue.state in RECORDING_A_DRIVE:
        return _driving(dialogue, now_s, size)
    return _reviewing(dialogue, asked, size)


def fitting(dialogue: Dialogue, share: float, width: int, height: int) -> list[str]:
    size = layout.usable(width, height)
    progress = f"Making the map  {bar(share, 30)}"
    return page([_title(dialogue, size), "", dialogue.answer.message, progress], [], size.height)


def _checking(dialogue: Dialogue, now_s: float, size: Size) -> list[str]:
    keys = "[Enter] go on all the same  [q]uit" if dialogue.watch.check.done else "[q]uit"
    head = [_title(dialogue, size), "", *wrap(dialogue.trouble() or "", size.width), ""]
    bars = _bars(dialogue, now_s, min(size.width, 76), size.height - len(head) - 2)
    return page(head + bars, [keys], size.height)


def _walking(dialogue: WalkDialogue, asked: Question | None, now_s: float, size: Size) -> list[str]:
    if dialogue.state is State.MEASURING:
        news = "waiting for steady light" if dialogue.walk.doubt else "hold still"
        foot = layout.foot(f"Measuring: {news}…", ["[Esc] stop measuring  [q]uit"], size.width)
    else:
        message = dialogue.watch.board.problem or _message(dialogue, dialogue.trouble())
        foot = _foot(message, [_WALKING_KEYS], asked, size)
    marks = _walk_marks(dialogue, numbered=asked is not None)
    symbols = "● next  ✓ done  ✗ skipped  ○ to do"
    return _collecting(dialogue, marks, symbols, foot, now_s, size)


def _driving(dialogue: DriveDialogue, now_s: float, size: Size) -> list[str]:
    covered, known = dialogue.coverage, dialogue.stored.known
    finish = "[Enter] make the map" if covered.enough else "[f]inish early"
    foot = layout.foot(dialogue.trouble() or _message(dialogue), [f"{finish}  [q]uit"], size.width)
    marks = [Mark(place_m, "·") for place_m in (known.points_m if known else ())]
    marks += [Mark(place_m, "•") for place_m in covered.path_m]
    marks += led_marks(dialogue.site_file.site)
    if covered.next_m:
        marks.append(Mark(covered.next_m, "●"))
    if len(covered.path_m):
        marks.append(Mark(covered.path_m[-1], arrow(covered.heading_rad)))
    symbols = "→ robot  • driven  ● next" + "  · surveyed before" * bool(known)
    return _collecting(dialogue, marks, symbols, foot, now_s, size)


def _collecting(
    dialogue: Dialogue, marks: list[Mark], symbols: str, foot: list[str], now_s: float, size: Size
) -> list[str]:
    """The directions, and under them the floor plan beside the live light."""
    site = dialogue.site_file.site
    head = [_title(dialogue, size), "", *dialogue.directions()]
    rows = size.height - len(head) - len(foot)
    plan = floor_plan(site, marks, size.width * 11 // 20, rows)
    room = size.width - len(plan[0]) - 2
    above = [*wrap(dialogue.instruction(), room), ""]
    below = ["", *legend(symbols + "  ☼ LED" * bool(led_marks(site)), room)]
    bars = _bars(dialogue, now_s, room, rows - len(above) - len(below))
    return page(head + beside(plan, above + bars + below), foot, size.height)


def _reviewing(dialogue: Dialogue, asked: Question | None, size: Size) -> list[str]:
    outcome = dialogue.outcome
    if isinstance(dialogue, WalkDialogue):
        keys, marks = _walk_review_keys(dialogue), _walk_marks(dialogue, numbered=True)
    else:
        keys = ["[a]ccept this map  [m]ore: drive on  [q]uit"]
        marks = [Mark(place_m, "•") for place_m in (outcome.survey.points_m if outcome else ())]
    if outcome:
        stops, assessment = outcome.ledger.stops, outcome.assessment
        marks += [Mark(place_m, "+") for place_m in assessment.review.suggestions_m]
        marks += [Mark(stops[stop].place_m, f"!{stop + 1}") for stop in assessment.suspects]
    foot = _foot(_message(dialogue), keys, asked, size)
    head = [_title(dialogue, size), ""]
    findings = []
    if outcome:
        head += wrap(outcome.verdict, size.width)
        findings = [*outcome.findings(), *outcome.suggestion(" (+)")]
    rows = size.height - len(head) - len(foot)
    plan = floor_plan(dialogue.site_file.site, marks, size.width // 2, rows)
    body = beside(plan, ["", *bullets(findings, size.width - len(plan[0]) - 2)])
    if len(body) > rows:
        body = bullets(findings, size.width)
    if len(body) > rows > 0:
        body[rows - 1] = "… and more, which a taller terminal or `vlpd report` shows."
    return page(head + body, foot, size.height)


def _walk_review_keys(dialogue: WalkDialogue) -> list[str]:
    more = "[m]ore points" if dialogue.walk.target is None else "[m]ore: back to the walk"
    ending = f"[a]ccept this map  {more}  chec[k] points" if dialogue.outcome else more
    return [f"{ending}  [q]uit", "[r]etake a point  [c]orrect its place  [s]kip it  [u]ndo"]


def _title(dialogue: Dialogue, size: Size) -> str:
    progress = dialogue.progress_in_words()
    return f"{dialogue.name[: max(size.width - len(progress) - 2, 8)]}: {progress}"


def _message(dialogue: Dialogue, trouble: str | None = None) -> str:
    answer = dialogue.answer
    return (
        f"{answer.message} {trouble or ''}".strip() if answer.ok else f"Refused: {answer.message}"
    )


def _foot(message: str, keys: list[str], asked: Question | None, size: Size) -> list[str]:
    if asked:
        message, keys = f"{asked.prompt} {asked.typed}_", ["[Enter] done  [Esc] cancel"]
    return layout.foot(message, keys, size.width)


def _walk_marks(dialogue: WalkDialogue, numbered: bool) -> list[Mark]:
    stops, outcome = dialogue.ledger.stops, dialogue.outcome
    numbered = numbered and len(stops) <= MOST_NUMBERED
    marks = [] if numbered else led_marks(dialogue.walk.site)
    for number, stop in enumerate(stops, 1):
        done = str(number) if numbered and not stop.check else "✓"
        marks.append(Mark(stop.place_m, "✗" if stop.skipped else "○" if stop.waiting else done))
    if not outcome and dialogue.walk.target is not None:
        marks.append(Mark(stops[dialogue.walk.target].place_m, "●"))
    return marks


def _bars(dialogue: Dialogue, now_s: float, width: int, height: int) -> list[str]:
    watch = dialogue.watch
    readings = watch.readings(now_s)
    if not readings:
        return ["No frames come from the board."]
    if len(readings) > _MOST_BAR_COLUMNS * height > 0:
        readings = brightest(readings, height)
    led_ids, rss, notes = zip(*readings, strict=True)
    return rss_bars(led_ids, rss, width, height, watch.check.brightest, notes)
