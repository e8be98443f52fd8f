"""Placeholders such as `{{Q}}` and `{{Q:.6f}}`, in input decks and in a command's words."""

import codecs
import itertools
import json
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from robustcli.errors import suggestion

PLACEHOLDER = re.compile(r"\{\{(?:'\{\{'|([^{}\r\n]+))\}\}")
# Anything else between double braces is the file's own syntax, as in `{{1, 2}}` or `{{"a": 1}}`.
_LIKE_A_NAME = re.compile(r"[^\W\d][\w .-]*")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(?P<width>[0-9]+)[_,]?(?:\.(?P<digits>[0-9]+))?(.?)")
_WIDE = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


class TemplateError(ValueError):
    pass


@dataclass(frozen=True)
class Field:
    name: str
    spec: str = ""

    def __str__(self) -> str:
        return "{{" + self.name + f":{self.spec}" * bool(self.spec) + "}}"

    @property
    def width(self) -> int:
        """0 for none, and for one such as `1.6f`, which no value fits and nobody means."""
        match = _WIDTH.fullmatch(self.spec)
        if match is None:
            return 0
        digits = int(match["digits"] or 0) if match[3] in ("e", "E", "f", "F") else 0
        return int(match["width"]) if int(match["width"]) > digits + 1 else 0

    def text(self, value: Any) -> str:
        """Without a format, the shortest text that reads back as the same number."""
        if self.spec:
            return format(value, self.spec)
        if isinstance(value, float):
            return repr(value).removesuffix(".0") if value else "0"
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


@dataclass(frozen=True)
class Template:
    parts: tuple[str | Field, ...]
    encoding: str = "utf-8"

    @classmethod
    def of_text(cls, text: str, examples: Mapping[str, Any], encoding: str = "utf-8") -> "Template":
        """`examples` has a value for each name, so that a bad format fails before any run."""
        parts: list[str | Field] = []
        done = 0
        for match in PLACEHOLDER.finditer(text):
            try:
                part = "{{" if match[1] is None else _field(match[1], examples, encoding)
            except ValueError as error:
                line = text.count("\n", 0, match.start()) + 1
                place = f"line {line}: " if "\n" in text else ""
                raise TemplateError(f"{place}{match[0]}: {error}") from error
            if part is not None:
                parts += [text[done : match.start()], part]
                done = match.end()
        return cls((*parts, text[done:]), encoding)

    @classmethod
    def of_file(cls, data: bytes, examples: Mapping[str, Any]) -> "Template":
        """Each byte outside the placeholders comes back as it was."""
        encoding = _WIDE.get(data[:2], "utf-8")
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            encoding, text = "cp1252", data.decode("cp1252", "surrogateescape")
        return cls.of_text(text, examples, encoding)

    @property
    def fields(self) -> list[Field]:
        return [part for part in self.parts if isinstance(part, Field)]

    @property
    def packed_fields(self) -> set[Field]:
        """Those that touch another field or a digit, so that only their columns part them."""
        found: set[Field] = set()
        for left, right in itertools.pairwise(part for part in self.parts if part):
            if isinstance(left, Field) and isinstance(right, Field):
                found |= {left, right} if left.width and right.width else set()
            elif isinstance(left, Field) and str(right)[0].isdigit():
                found.add(left)
        return found

    def text(self, values: Mapping[str, Any]) -> str:
        return "".join(p if isinstance(p, str) else p.text(values[p.name]) for p in self.parts)

    def data(self, values: Mapping[str, Any]) -> bytes:
        return self.text(values).encode(self.encoding, "surrogateescape")


def _field(inside: str, examples: Mapping[str, Any], encoding: str) -> Field | None:
    inside = unicodedata.normalize("NFC", inside).strip()
    name, _, spec = (inside, "", "") if inside in examples else inside.partition(":")
    field = Field(name.strip(), spec)
    if field.name in examples:
        try:
            field.text(examples[field.name]).encode(encoding)
        except (TypeError, ValueError) as error:
            raise ValueError(f"cannot write {examples[field.name]!r} so: {error}") from error
        return field
    if _LIKE_A_NAME.fullmatch(field.name):
        raise ValueError("unknown placeholder" + suggestion(field.name, examples))
    return None
