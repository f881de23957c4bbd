"""Turns a site file's validation errors into one sentence for its author."""

import difflib
from collections.abc import Iterable, Sequence

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from vlp_daemon.site.schema import SECTIONS

_LISTED_SECTIONS = ("led", "board")
_LIST_EXAMPLES = {
    "position_m": "[x, y, z], or list several lamps in positions_m",
    "positions_m": "[[x, y, z], [x, y, z], ...]",
    "outline_m": "[[x, y], [x, y], ...]",
    "offset_m": "[forward, left]",
}
_WORDING = {
    "float_type": "it should be a number, without quotes",
    "int_type": "it should be a whole number, without quotes",
    "bool_type": "it should be true or false, without quotes",
    "string_type": "it should be text, in quotes",
    "string_too_short": "it is empty. Fill it in, or remove the line",
}


def explain(invalid: ValidationError) -> str:
    """The place, the cause and the remedy. Values are not quoted back: one may be a secret."""
    # A misspelt key also makes the right one missing, and is the better thing to say.
    error = min(invalid.errors(), key=lambda each: each["type"] != "extra_forbidden")
    names = [part for part in error["loc"] if isinstance(part, str)]
    if error["type"] == "extra_forbidden":
        return _unknown(names, error["loc"])
    if not names:
        return f"{_cause(error)}."
    if len(names) == 1:
        return _faulty_section(names[0], error)
    return _faulty_key(names[1], error)


def _heading(section: str) -> str:
    return f"[[{section}]]" if section in _LISTED_SECTIONS else f"[{section}]"


def _place(location: Sequence[str | int]) -> str:
    heading = _heading(str(location[0]))
    if len(location) > 1 and isinstance(location[1], int):
        return f"{heading} number {location[1] + 1}"
    return heading


def _cause(error: ErrorDetails) -> str:
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return _WORDING.get(error["type"], message)


def _nearest(name: str, known: Iterable[str]) -> str | None:
    matches = difflib.get_close_matches(name.lower(), list(known), n=1, cutoff=0.5)
    return matches[0] if matches else None


def _unknown(names: list[str], location: Sequence[str | int]) -> str:
    key = names[-1]
    home = next((name for name, keys in SECTIONS.items() if key in keys.model_fields), None)
    known = SECTIONS if len(names) == 1 else SECTIONS[names[0]].model_fields
    if home:
        remedy = f"It belongs under {_heading(home)}."
    elif nearest := _nearest(key, known):
        remedy = f"Did you mean {nearest!r}?"
    else:
        remedy = f"Known here: {', '.join(known)}."
    if len(names) == 1:
        return f"unknown section or key {key!r}. {remedy}"
    return f"unknown key {key!r} in {_place(location)}. {remedy}"


def _faulty_section(section: str, error: ErrorDetails) -> str:
    heading = _heading(section)
    match error["type"]:
        case "missing" | "too_short" if section == "led":
            return f"there is no {heading} section. Add one per LED; `vlpd plan` proposes them."
        case "missing" | "too_short":
            return f"there is no {heading} section. Add it; `vlpd init` writes an example."
        case "too_long":
            return f"at most {error['ctx']['max_length']} {heading} sections are supported."
        case "list_type" | "model_type":
            return f"{section} should be a section headed {heading}, with exactly those brackets."
    return f"{_place(error['loc'])}: {_cause(error)}."


def _faulty_key(key: str, error: ErrorDetails) -> str:
    place = _place(error["loc"])
    if error["type"] == "missing" and error["loc"][-1] == key:
        return f"{place} lacks {key}. Add it."
    nested = isinstance(error["input"], list) and isinstance(error["loc"][-1], int)
    if nested or error["type"] in ("missing", "too_short", "too_long", "tuple_type"):
        return f"{key} in {place}: write it as {_LIST_EXAMPLES.get(key, '[low, high]')}."
    return f"{key} in {place}: {_cause(error)}."
