"""YAML with numbers as people write them: `10e9` is one, `010` is ten, and `1:30` is text."""

import itertools
import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from unilocpro.errors import UserError
from unilocpro.formats.settings.code_pages import parsed_in_its_encoding
from unilocpro.formats.settings.yaml_typography import TypographyLoader

MAX_YAML_CHARACTERS = 2**20
MAX_YAML_VALUES = 100_000

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_PLAIN_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": rf"[-+]?{_DIGITS}",
    "float": rf"[-+]?(?:{_DIGITS}\.?[0-9]*|\.[0-9]+|[0-9]+,[0-9]+){_EXPONENT}",
    "merge": "<<",
}
_TAG = "tag:yaml.org,2002:"


class _Loader(TypographyLoader):
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {  # type: ignore[misc]
        None: [(_TAG + name, re.compile(rf"(?:{pattern})\Z")) for name, pattern in _PLAIN_SCALARS.items()]
    }

    def __init__(self, text: str) -> None:
        super().__init__(text)
        # Of each finished node, with its aliases written out.
        self._values_in: dict[int, int] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        node = super().compose_node(parent, index)
        assert node is not None
        if isinstance(event, yaml.AliasEvent):
            if id(node) not in self._values_in:
                raise _problem(node, f"the alias *{event.anchor} is inside what it stands for")
            return node
        parts = [] if isinstance(node, yaml.ScalarNode) else node.value
        parts = itertools.chain(*parts) if isinstance(node, yaml.MappingNode) else parts
        self._values_in[id(node)] = 1 + sum(self._values_in[id(part)] for part in parts)
        if self._values_in[id(node)] > MAX_YAML_VALUES:
            raise _problem(node, f"over {MAX_YAML_VALUES:,} values, counting all that aliases repeat")
        return node

    def integer(self, node: yaml.ScalarNode) -> int:
        return int(node.value)

    def real(self, node: yaml.ScalarNode) -> float:
        point = node.value.replace(",", ".")
        if re.fullmatch(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}", node.value):
            raise _problem(node, f"'{node.value}' is ambiguous; write {point} or {point.replace('.', '')}")
        return float(point)

    def compose_sequence_node(self, anchor: Any) -> yaml.SequenceNode:
        node = super().compose_sequence_node(anchor)
        neighbours = list(itertools.pairwise(node.value))
        joined = [pair for pair in neighbours if _split_at_comma(*pair)]
        spaced = any(right.start_mark.index > left.end_mark.index + 1 for left, right in neighbours)
        # [1,5, 2] has the three items of a position, but its writer meant two.
        if joined and (spaced or any(";" in _text(item) for item in node.value)):
            raise _decimal_comma(*joined[0])
        return node

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        for (_, value), (key, _) in itertools.pairwise(node.value):
            if _split_at_comma(value, key):
                raise _decimal_comma(value, key)
        lines: dict[str, int] = {}
        for key, _ in node.value:
            if (name := _text(key)) in lines and isinstance(key, yaml.ScalarNode):
                raise _problem(key, f"'{name}' is given twice (first on line {lines[name]})")
            lines[name] = key.start_mark.line + 1
        return node


_Loader.add_constructor(_TAG + "int", _Loader.integer)
_Loader.add_constructor(_TAG + "float", _Loader.real)


def read_yaml(path: Path) -> dict[str, Any]:
    return parsed_in_its_encoding(path, lambda text: _parsed(text, path))


def _parsed(text: str, path: Path) -> dict[str, Any]:
    if len(text) > MAX_YAML_CHARACTERS:
        raise UserError(f"{path} is above the limit of {MAX_YAML_CHARACTERS:,} characters for settings")
    lines = [line.rstrip() for line in text.split("\n")]
    for number, line in enumerate(lines, 1):
        if re.match(r" *\t\s*[^#\s]", line):
            raise UserError(f"{path}, line {number}: indented with a tab; YAML needs spaces")
    try:
        documents = yaml.load_all("\n".join(lines).replace("\t", " "), _Loader)
        values = [document for document in documents if document is not None]
    except yaml.MarkedYAMLError as error:
        raise UserError(f"{path}, {_describe(error)}") from None
    except (yaml.YAMLError, ValueError, KeyError, RecursionError) as error:
        raise UserError(f"{path} is not valid YAML ({str(error).splitlines()[0]})") from None
    if not values:
        raise UserError(f"{path} is empty")
    if len(values) > 1:
        raise UserError(f"{path} holds several documents; remove the '---' between them")
    if not isinstance(values[0], dict):
        raise UserError(f"{path}: expected lines of 'key: value', with a space after the colon")
    return values[0]


def parse_value(text: str) -> Any:
    """The value in `--set key=value`."""
    if re.fullmatch(r"\s*[-+]?[0-9]+,[0-9]+\s*", text):
        number, items = text.replace(",", "."), text.replace(",", ", ")
        raise UserError(f"'{text}' is ambiguous; write {number} for a number or [{items}] for a list")
    try:
        return yaml.load(text, _Loader)
    except (yaml.YAMLError, ValueError, KeyError, RecursionError) as error:
        raise UserError(f"cannot read the value '{text}': {getattr(error, 'problem', error)}") from None


def _text(node: yaml.Node) -> str:
    return node.value if isinstance(node, yaml.ScalarNode) else ""


def _split_at_comma(left: yaml.Node, right: yaml.Node) -> bool:
    """Whether only a comma stands between a whole number and more digits."""
    return (
        left.tag == _TAG + "int"
        and right.start_mark.index == left.end_mark.index + 1
        and re.match(rf"[0-9]+{_EXPONENT}(;|\Z)", _text(right)) is not None
    )


def _decimal_comma(left: yaml.Node, right: yaml.Node) -> yaml.MarkedYAMLError:
    whole, fraction = left.value, right.value.partition(";")[0]
    return _problem(
        left,
        f"'{whole},{fraction}' may hold a decimal comma; "
        f"write {whole}.{fraction} for one number, or a space after the comma for two",
    )


def _problem(node: yaml.Node, message: str) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=message, problem_mark=node.start_mark)


def _describe(error: yaml.MarkedYAMLError) -> str:
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    context = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
    return f"line {line}: {error.problem}{context}"
