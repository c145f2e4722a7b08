"""What the usual column names mean."""

import re
import unicodedata
from typing import NamedTuple

_SPELLINGS = {
    "m": "m meter meters metre metres",
    "cm": "cm centimeter centimeters centimetre centimetres",
    "mm": "mm millimeter millimeters millimetre millimetres",
    "ft": "ft foot feet",
    "in": "in inch inches",
    "s": "s sec secs second seconds",
    "ms": "ms msec millis millisecond milliseconds",
    "us": "us μs usec micros microsecond microseconds",
    "ns": "ns nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds",
    "frames": "frames",
}
UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}

_THING = (
    "(track|tracking|traj|trajectory|agent|ped|pedestrian|pers|person|object|obj|obstacle|body|rigidbody|marker|target"
    "|uav|drone|robot|vehicle|subject|particle)"
)
# Each tuple runs from the surest names to the least sure; only the first pattern that matches a column counts.
TIME_NAMES = (r".*headerstamp", r"t|ts|time|times|stamp|(unix|epoch|ros|sim|elapsed)?time(stamps?)?|elapsed|datetime")
FRAME_NAMES = (r"frames?(id|no|nr|num|number|idx|index)?",)
ID_NAMES = (rf"id|{_THING}(id|no|nr|num|number|idx|index)|.*childframeid", rf"{_THING}(name)?", "name", "label")
# The stem is a name without its axis: "pos" for pos_x and for x_pos.
POSITION_STEMS = (
    r"|p|t|pos|position|loc|location|coord|coordinate|center|centre|translation|prsr|field|fieldpoint",
    r".*(pos|position|translation)",
)
HEIGHT_NAMES = r"alt|altitude|height|elevation|up|down|depth|z|pz|posz|zpos|positionz"
DEGREE_NAMES = r".*(latitude|longitude)(deg|degrees|e7)?|(.*gps|ref|field)?(lat|lon|lng|long)(deg|degrees|e7)?"

_BRACKETED = re.compile(r"[\[({]([^\[({\])}]*)[\])}]$")
_WORD = re.compile(r"[^\W_]+")


class Name(NamedTuple):
    """A header's cell."""

    text: str  # as written, without a comment mark
    key: str  # lower-case letters and digits, without the unit
    unit: str | None  # a value of UNITS, or whatever else stood in brackets


def parse_name(cell: str) -> Name:
    """Take apart a name such as "p_RS_R_x [m]", "time_ns" or "X in mm"."""
    text = cell.lstrip("#%/ ").strip()
    plain = unicodedata.normalize("NFKC", text)
    if bracketed := _BRACKETED.search(plain):
        return Name(text, name_key(plain[: bracketed.start()]), parse_unit(bracketed[1]))
    words = _WORD.findall(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())
    if not words or words[-1] not in UNITS:
        return Name(text, "".join(words), None)
    unit = UNITS[words.pop()]
    if words[-1:] == ["in"]:
        words.pop()
    return Name(text, "".join(words) or ("frame" if unit == "frames" else "time" if "s" in unit else ""), unit)


def parse_unit(text: str) -> str | None:
    """Return a unit under its short name if it is known, otherwise as written."""
    plain = unicodedata.normalize("NFKC", text).strip("[](){} ").lower().removeprefix("in ")
    return UNITS.get(plain, plain) or None


def name_key(text: str) -> str:
    """Reduce a name to what letter case, spaces and punctuation leave alone."""
    return "".join(_WORD.findall(text.lower()))


def best_matches(names: list[Name], patterns: tuple[str, ...]) -> list[int]:
    """Return the columns that match the first pattern that matches any."""
    for pattern in patterns:
        if found := [column for column, name in enumerate(names) if re.fullmatch(pattern, name.key)]:
            return found
    return []


def stems(name: Name, axis: str) -> set[str]:
    """Return what is left of a name that ends or starts with an axis."""
    return {rest for rest in (name.key.removesuffix(axis), name.key.removeprefix(axis)) if rest != name.key}


def siblings(names: list[Name], x_column: int, axis: str) -> list[int]:
    """Return the columns that are named like the x column, but for another axis."""
    key = names[x_column].key
    wanted = {key[:at] + axis + key[at + 1 :] for at, letter in enumerate(key) if letter == "x"}
    return [column for column, name in enumerate(names) if name.key in wanted]


def x_candidates(names: list[Name]) -> list[int]:
    """Return the columns that are named like the x of a position."""
    for pattern in POSITION_STEMS:
        matches = re.compile(pattern).fullmatch
        if found := [column for column, name in enumerate(names) if any(map(matches, stems(name, "x")))]:
            return found
    return []


def has_known_name(names: list[Name]) -> bool:
    """Whether any column is named like a stamp, an id or a position."""
    return bool(x_candidates(names) or best_matches(names, TIME_NAMES + FRAME_NAMES + ID_NAMES))


def count_sure_names(names: list[Name]) -> int:
    """Count the names of a stamp, an id or an x, without plain nouns such as "drone", which titles use too."""
    patterns = TIME_NAMES + FRAME_NAMES + ID_NAMES[:1]
    return sum(bool(x_candidates([name]) or best_matches([name], patterns)) for name in names)
