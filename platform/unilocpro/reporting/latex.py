"""Any text as LaTeX that shows it, and compiles without packages."""

import re
import unicodedata

_LETTERS = {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "ı": "i"}
_TEXT = {
    "\\": r"\textbackslash{}",
    "~": r"\~{}",
    "^": r"\^{}",
    '"': r"\texttt{\char34}",
    "`": r"{}`{}",
    # After the \\ that ends a row, these two would be taken for its options.
    "[": "{[}",
    "*": "{*}",
    "–": "--{}",
    "—": "---{}",
    "‘": "{}`{}",
    "’": "'{}",
    "“": "{}``",
    "”": "''",
    "…": r"\dots{}",
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{letter: f"\\{name}{{}}" for letter, name in _LETTERS.items()},
}
_MATH = {"<": "<", ">": ">", "|": "|", "′": "'", "−": "-", "°": r"^\circ", "²": "^2", "³": "^3", "µ": r"\mu"}
_MATH |= {
    "≤": r"\leq",
    "≥": r"\geq",
    "≈": r"\approx",
    "≠": r"\neq",
    "±": r"\pm",
    "×": r"\times",
    "·": r"\cdot",
}
_MATH |= {"→": r"\to", "←": r"\gets", "∞": r"\infty", "ϑ": r"\vartheta", "ϵ": r"\epsilon", "ς": r"\varsigma"}
# LaTeX has no names for the Greek letters that look like Latin ones.
_MATH |= dict(
    zip("οΑΒΕΖΗΙΚΜΝΟΡΤΧ", ("o", *(rf"\mathrm{{{latin}}}" for latin in "ABEZHIKMNOPTX")), strict=True)
)
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u"}
_ACCENTS |= {"\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0327": "c"}


def as_latex(text: str) -> str:
    characters = unicodedata.normalize("NFC", " ".join(text.split()))
    # Two hyphens in a row would become a dash.
    return "{}".join("".join(map(_character, part)) for part in re.split(r"(?<=-)(?=[-–—])", characters))


def _character(character: str) -> str:
    if character in _TEXT:
        return _TEXT[character]
    if character in _MATH:
        return f"${_MATH[character]}$"
    if not character.isprintable():
        return ""
    if character.isascii():
        return character
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if "Α" <= character <= "ω":
            return f"$\\{name if greek[1] == 'SMALL' else name.title()}$"
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    # XeLaTeX and LuaLaTeX take any character. pdfLaTeX would stop at it, so there it shows as its number.
    return rf"{{\ifdefined\Umathcode {character}\else[U+{ord(character):04X}]\fi}}"
