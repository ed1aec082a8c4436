"""What to say of a file that settings name and that is not there."""

import difflib
import unicodedata
from pathlib import Path


def missing_file(role: str, path: Path) -> str:
    """Also names a file beside it with nearly that name, and any character that cannot be seen on the screen."""
    told = f"{role} {path} does not exist"
    unseen = [each for each in str(path) if each != " " and unicodedata.category(each)[0] in "CZ"]
    if unseen:
        name = unicodedata.name(unseen[0], "control character").lower()
        told += f" (its name holds U+{ord(unseen[0]):04X}, a {name})"
    try:
        beside = {_folded(other.name): other.name for other in sorted(path.parent.iterdir())}
    except (OSError, ValueError):
        return told
    # An ending that is shared would make any two short names look alike.
    stems = {Path(name).stem: name for name in beside if name.endswith(_folded(path.suffix))}
    close = difflib.get_close_matches(_folded(path.stem), stems, n=1)
    return told + (f" (did you mean '{beside[stems[close[0]]]}'?)" if close else "")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
