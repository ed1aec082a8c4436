"""A YAML loader that reads typographic characters as plain ones in syntax and numbers, and keeps them in text."""

import re
from typing import Any

import yaml

from unilocpro.formats.text import plain_characters, without_invisible

_END = r"(?= +#| *[\n\0]|:\s)"
_END_IN_BRACKETS = r"(?= +#| *[\n\0,\]}]|:\s)"
_NUMBER = r"[-+]?(?:[0-9][0-9_]*(?:[.{comma}][0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# A keyword may be typed in full-width letters.
_WORD = r"(?P<word>[A-Za-z][A-Za-z0-9_.-]*)"
_KEY = r"[A-Za-z0-9_.]+ *:(?:\s|(?=\0))"
_VALUE = rf" +|#|:\s|[\[{{](?=.*[\]}}]{_END})|(?:{_NUMBER.format(comma=',')}|{_WORD}){_END}"
_LINE_START = rf"-\s|---\s|{_KEY}|{_VALUE}"
_IN_BRACKETS = (
    rf" +|[#\[\]{{}},]|:\s|{_KEY}|(?:{_NUMBER.format(comma='')}|{_WORD}){_END_IN_BRACKETS}(?: *[,\]}}])?"
)
_QUOTED = r"[“”„]([^“”„\n]*)[“”\"]|[‘’]([^‘\n]*?)[’']"


class TypographyLoader(yaml.SafeLoader):
    """Only the scanner knows where a token starts, so each is mended just before it is read."""

    def __init__(self, text: str) -> None:
        text = without_invisible(text)
        # Indents and the gap before a comment end the token before them, so they are mended first.
        text = re.sub(r"(?m)^[^\S\n]+|[^\S\n](?=#)", lambda gap: plain_characters(gap[0]), text)
        super().__init__(text)
        self._plain = None if text.isascii() else plain_characters(text) + "\0"

    def scan_to_next_token(self) -> Any:
        super().scan_to_next_token()
        while self._plain and (mended := self._mended_token(self._plain)):
            self.buffer = self.buffer[: self.pointer] + mended + self.buffer[self.pointer + len(mended) :]
            super().scan_to_next_token()

    def _mended_token(self, plain: str) -> str | None:
        """What should stand at the pointer, if something else does."""
        at = self.pointer
        end = _END_IN_BRACKETS if self.flow_level else _END
        if quoted := re.compile(rf"(?:{_QUOTED})(?=\s|[\0,\]}}:，］｝])").match(self.buffer, at):
            inner = quoted[0][1:-1]
            marks = [mark for mark in "'\"" if mark not in inner]
            if marks and re.compile(end).match(plain, quoted.end()):
                return marks[0] + inner + marks[0]
        pattern = _IN_BRACKETS if self.flow_level else _LINE_START if self.allow_simple_key else _VALUE
        token = re.compile(pattern).match(plain, at)
        if token is None or (typed := self.buffer[at : token.end()]) == token[0]:
            return None
        return None if token["word"] and re.search("[–−]", typed) else token[0]
