"""YAML to plain data, with the scalars of YAML 1.2 and the line of every key.

PyYAML's own scalars are those of YAML 1.1, where `NO` is false, `010` is 8, `1:30` is 90 and
`1e-3` is text. So only its parser is used.
"""

import re
from typing import Any

import yaml

from robustcli import limits
from robustcli.config.issues import Issues, Key

_INTEGER = re.compile(r"[-+]?[0-9]{1,300}(_[0-9]{3})*")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(_[0-9]{3})*(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_SPECIAL = re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WITH_COMMA = re.compile(r"[-+]?[0-9][0-9.]*(,[0-9]+)+(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_CLOCK = re.compile(r"[0-9]+(:[0-9]{2})+")
_PLACEHOLDER = re.compile(r"\{\{[^{}\n]*\}\}")
# Where YAML would take a placeholder's signs for its own, private characters stand in for them.
_SHIELD = str.maketrans("{},:", "\ue000\ue001\ue002\ue003")
_UNSHIELD = {hidden: sign for sign, hidden in _SHIELD.items()}
_TEXTS = (("simulator", "command"), ("simulator", "steps"), ("simulator", "env"))
_FORMULAS = (("outputs",), ("simulator", "inputs"))
_COMMA_ADVICE = "write decimals with a point and thousands without a separator"
_AS_PLAIN = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u200b": None, "\u2212": "-"})


def read_yaml(text: str, issues: Issues, key: Key = ()) -> Any:
    """Faults that leave the rest readable go to `issues`; the others are raised with them."""
    node = _compose(text.translate(_AS_PLAIN), issues, key)
    return None if node is None else _Reader(issues).read(node, key)


def _compose(text: str, issues: Issues, key: Key) -> yaml.Node | None:
    tabs_expanded = False
    while True:
        try:
            _check_nesting(text, issues, key)
            node: yaml.Node | None = yaml.compose(text, yaml.BaseLoader)
        except yaml.MarkedYAMLError as error:
            if "\t" in text and not tabs_expanded:
                text, tabs_expanded = _without_tabs(text, issues), True
                continue
            if _PLACEHOLDER.search(text):  # as in [./mesh {{w}}, ./solve]
                text = _PLACEHOLDER.sub(lambda found: found[0].translate(_SHIELD), text)
                continue
            if not (tabs_expanded and issues.has()):
                _report_syntax(error, issues, key)
        except yaml.reader.ReaderError as error:
            line = text.count("\n", 0, error.position) + 1
            issues.add(key, "holds a control character; is this a text file?", line)
        else:
            return node
        raise issues.error()


def _check_nesting(text: str, issues: Issues, key: Key) -> None:
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > limits.NESTING:
            cause = f"nested deeper than the limit of {limits.NESTING} levels"
            issues.add(key, cause, event.start_mark.line + 1 if event.start_mark else None)
            raise issues.error()


def _without_tabs(text: str, issues: Issues) -> str:
    """YAML allows a tab between words, though PyYAML does not. It never allows one to indent."""
    lines = text.split("\n")
    for number, line in enumerate(lines, start=1):
        if re.match(r" *\t\s*[^\s#]", line):
            issues.add((), "a tab indents this line; YAML needs spaces", number)
    return text.replace("\t", "  ")


def _report_syntax(error: yaml.MarkedYAMLError, issues: Issues, key: Key) -> None:
    cause = f"not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        cause += f" ({error.context} from line {error.context_mark.line + 1})"
    issues.add(key, cause, error.problem_mark.line + 1 if error.problem_mark else None)


def _placeholder(node: yaml.MappingNode) -> str:
    """In `[./sim, {{Q}}]`, YAML sees a mapping whose key is a mapping."""
    inner = node.value[0][0] if len(node.value) == 1 else None
    if not isinstance(inner, yaml.MappingNode) or len(inner.value) != 1:
        return ""
    name, spec = (part.value for part in inner.value[0])
    return "{{" + f"{name}:{spec}".removesuffix(":") + "}}"


class _Reader:
    def __init__(self, issues: Issues) -> None:
        self._issues = issues
        self._count = 0

    def read(self, node: yaml.Node, key: Key, depth: int = 0) -> Any:
        self._count += 1
        if self._count > limits.CONFIG_VALUES or depth > limits.NESTING:
            cause = (
                f"with its aliases expanded, the file passes the limit of {limits.CONFIG_VALUES:,}"
                f" values or {limits.NESTING} levels"
            )
            self._issues.add((), cause, node.start_mark.line + 1)
            raise self._issues.error()
        if not node.tag.endswith((":str", ":seq", ":map")):
            self._issues.add(key, f"the tag {node.tag} is not supported")
        is_text = key[:1] == ("name",) or key[:2] in _TEXTS
        if isinstance(node, yaml.MappingNode):
            return (is_text and _placeholder(node)) or self._mapping(node, key, depth)
        if isinstance(node, yaml.SequenceNode):
            for index, item in enumerate(node.value):
                self._issues.lines[(*key, index)] = item.start_mark.line + 1
            return [self.read(item, (*key, at), depth + 1) for at, item in enumerate(node.value)]
        assert isinstance(node, yaml.ScalarNode)
        if key in _TEXTS and node.value in ("", "null", "~"):
            return {} if key[-1] == "env" else None
        text = node.value.translate(_UNSHIELD)
        return text if node.style or is_text else self._scalar(text, key)

    def _scalar(self, text: str, key: Key) -> Any:
        if text.lower() in _WORDS and key[:1] != ("outputs",):
            return _WORDS[text.lower()]
        if _INTEGER.fullmatch(text):
            return int(text)
        if _FLOAT.fullmatch(text):
            return float(text)
        if _SPECIAL.fullmatch(text):
            return float(text.replace(".", ""))
        if _WITH_COMMA.fullmatch(text):
            self._issues.add(
                key, f'"{text}" has a comma: {_COMMA_ADVICE}, or quote it if it is text'
            )
        elif _CLOCK.fullmatch(text) and key[-1:] != ("walltime",):  # which queues take so
            cause = f'"{text}" is not a number: give a time in seconds, or quote it if it is text'
            self._issues.add(key, cause)
        return text

    def _mapping(self, node: yaml.MappingNode, key: Key, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        first_lines: dict[str, int] = {}
        has_formulas = node.flow_style and any(key[: len(each)] == each for each in _FORMULAS)
        for name_node, value in node.value:
            name, line = name_node.value, name_node.start_mark.line + 1
            before = str(own[next(reversed(own))]) if own and has_formulas else ""
            if not isinstance(name, str):
                self._issues.add(key, "a key must be a name, not a list or mapping", line)
            elif value.value == "" and before.count("(") > before.count(")"):
                own[next(reversed(own))] = f"{before}, {name}"  # {peak: max(a, b)} has two keys
            elif name == "<<":
                self._merge(merged, self.read(value, key, depth + 1), key)
            elif name in own:
                self._issues.add(
                    (*key, name), f"given twice, first on line {first_lines[name]}", line
                )
            elif node.flow_style and own and value.value == "" and _FLOAT.fullmatch(name):
                previous = next(reversed(own))  # {std: 1,5} parses as {std: 1, 5: null}
                cause = f'"{own[previous]},{name}" has a comma: {_COMMA_ADVICE}'
                self._issues.add((*key, previous), cause, line)
            else:
                self._issues.lines[(*key, name)] = first_lines[name] = line
                own[name] = self.read(value, (*key, name), depth + 1)
        return merged | own

    def _merge(self, merged: dict[str, Any], sources: Any, key: Key) -> None:
        for source in sources if isinstance(sources, list) else [sources]:
            if isinstance(source, dict):
                merged.update(source | merged)
            else:
                self._issues.add(key, "`<<` needs a mapping to merge")
