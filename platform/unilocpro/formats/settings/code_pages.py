"""Settings that were saved in one of Windows' code pages, which a file does not name.

Keys and numbers are ASCII in all of them, so only names and titles are in doubt. A name settles the code page if just
under that one it is a file's.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from unilocpro.errors import UserError
from unilocpro.formats.text import is_unicode, read_text

_COMMONEST = {"cp1251": "Cyrillic", "gbk": "Chinese", "cp932": "Japanese", "cp949": "Korean"}
_OTHERS = ("cp950", "cp1250", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874")
_COMMENT = re.compile(r"(?:^|\s)#.*")
_ENDING = re.compile(r"\.[A-Za-z][A-Za-z0-9]*\Z")
_WESTERN_SIGNS = "\xa0–—‘’“”„«»…•·°±×÷²³µ§©®™€£¿¡ªº"
# The first bytes of cp932's pairs are cp1252's punctuation. Two such pairs in a row are no Western text, unless their
# second bytes are plain letters, as in rock’n’roll.
_JAPANESE_PAIRS = re.compile("(?!.[A-Za-z].[A-Za-z])(?:[„…‘’“”•–—™][@-~¡-ü]){2}")
_WESTERN_LETTER = "[À-ÖØ-öø-ÿŠšŒœŽžŸ]"

Values = dict[str, Any]


def parsed_in_its_encoding(path: Path, parse: Callable[[str], Values]) -> Values:
    """What `parse` makes of the file's text. Text that can only be garbled is refused."""
    text = read_text(path)
    if text.isascii():
        return parse(text)
    best, most_found = None, 0
    for code_page in (None, *_COMMONEST, *_OTHERS):
        with suppress(UserError):
            values = parse(read_text(path, code_page))
            names = [name for name in _strings(values) if not name.isascii()]
            found = sum(_is_a_file(name, path.parent) for name in names)
            # A short name in GBK can be valid UTF-8 too, so even that is doubted while a file is missing.
            no_files = code_page is None and is_unicode(path) and not any(map(_ENDING.search, names))
            if found == len(names) or no_files:
                return values
            if found > most_found:
                best, most_found = values, found
    if best is not None:
        return best
    if not is_unicode(path):
        for number, line in enumerate(text.split("\n"), 1):
            if not _is_western(_COMMENT.sub("", line)):
                raise _garbled(path, number)
    return parse(text)


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for part in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _strings(part)


def _is_a_file(name: str, folder: Path) -> bool:
    try:
        return (folder / Path(name.strip().replace("\\", "/")).expanduser()).exists()
    except (OSError, RuntimeError):
        # A title may be too long for a name, or begin with a tilde.
        return False


def _is_western(line: str) -> bool:
    """Read as cp1252, other scripts become rare signs, or words made of accented letters alone."""
    if _JAPANESE_PAIRS.search(line):
        return False
    rest = re.sub(f"[{_WESTERN_SIGNS}]", " ", line)
    unspelled = rf"(?<![^\W\d_]){_WESTERN_LETTER}{{2,}}(?![^\W\d_])|{_WESTERN_LETTER}{{4}}"
    return re.sub(_WESTERN_LETTER, "", rest).isascii() and not re.search(unspelled, rest)


def _garbled(path: Path, number: int) -> UserError:
    readings = []
    for code_page, script in _COMMONEST.items():
        with suppress(UserError):
            line = _COMMENT.sub("", read_text(path, code_page).split("\n")[number - 1]).strip()
            readings.append(f"'{line[:60]}' in {code_page} ({script})")
    return UserError(
        f"{path} is not in UTF-8, and names no existing file that would show its encoding. Line {number} reads "
        f"{', '.join(readings) or 'as no common code page'}. Save it as UTF-8, and check the names of its files"
    )
