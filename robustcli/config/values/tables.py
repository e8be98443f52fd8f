"""A table's name, or in its place the name with what settles how the table is read."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema
from pydantic_core import PydanticCustomError

from robustcli.config.base import as_list, refuse
from robustcli.config.issues import Issues
from robustcli.config.yaml_reader import read_yaml
from robustcli.errors import suggestion
from robustcli.store.reading.options import Options

_KEYS: dict[str, Any] = {
    "file": {"type": "string"},
    "sheet": {"type": ["string", "integer"]},
    "decimal": {"enum": [".", ","]},
    "missing": {"type": ["array", "number", "string"], "items": {"type": ["number", "string"]}},
}
_MAPPING = {
    "type": "object",
    "properties": _KEYS,
    "required": ["file"],
    "additionalProperties": False,
}


class TableName(str):
    """It is the file's name wherever only that matters."""

    options = Options()

    @classmethod
    def of(cls, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        given = value if isinstance(value, dict) else {"file": value}
        for key in given:
            if key not in _KEYS:
                refuse("unknown key" + suggestion(str(key), _KEYS), str(key))
        if not isinstance(given.get("file"), str):
            refuse("expected a file's name, or keys such as {file: runs.xlsx, sheet: Final}")
        sheet, decimal, missing = map(given.get, ("sheet", "decimal", "missing"))
        if isinstance(sheet, list | dict):
            refuse("expected a sheet's name", "sheet")
        if "decimal" in given and decimal not in (".", ","):
            refuse('expected "." or ",", in quotes', "decimal")
        if any(type(each) not in (int, float, str) for each in as_list(missing)):
            refuse("expected the numbers or words that stand for no value", "missing")
        name = cls(given["file"])
        name.options = Options(
            None if sheet is None else str(sheet),
            decimal,
            None if missing is None else tuple(as_list(missing)),
        )
        return name

    def written(self) -> Any:
        """A bare name stays bare, so that what earlier releases stored is still fresh."""
        given = {key: value for key, value in vars(self.options).items() if value is not None}
        if "missing" in given:
            given["missing"] = list(given["missing"])
        return {"file": str(self), **given} if given else str(self)


NamedTable = Annotated[
    TableName,
    PlainValidator(TableName.of),
    PlainSerializer(TableName.written),
    WithJsonSchema({"anyOf": [{"type": "string"}, _MAPPING]}),
]


def table_argument(word: Path) -> tuple[Path, Options]:
    """A table on the command line, where the keys may stand for its name too."""
    if not str(word).startswith("{") or word.exists():
        return word, Options()
    issues = Issues(str(word), has_lines=False)
    try:
        name = TableName.of(read_yaml(str(word), issues))
    except PydanticCustomError as error:
        key = (error.context or {}).get("key")
        issues.add((key,) if key else (), error.message())
        raise issues.error() from error
    return Path(name).expanduser(), name.options
