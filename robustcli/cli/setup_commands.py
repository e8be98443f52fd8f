"""The commands that need no study: `init`, `schema` and `completion`."""

import json
import shlex
import sys
from pathlib import Path
from typing import Any

import click

from robustcli.errors import Exit, RobustError


def _example_names(context: click.Context, parameter: click.Parameter, start: str) -> list[str]:
    from robustcli.store.starters import RECIPES, examples

    return [name for name in (*examples(), *RECIPES) if name.startswith(start)]


@click.command()
@click.argument("example", required=False, shell_complete=_example_names)
@click.argument("folder", metavar="[DIR]", type=click.Path(path_type=Path), default=".")
@click.option("--list", "listing", is_flag=True, help="Show the starters and the examples.")
@click.option("--force", is_flag=True, help="Replace files that exist.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
def init(example: str | None, folder: Path, listing: bool, force: bool, as_json: bool) -> None:
    """Write a working study.yaml with its files, to edit.

    Start from python, program or table for your own simulator, or from a published example.
    `make` and `ci` add a recipe to a study.

    Example: robustcli init python my-study
    """
    from robustcli.cli.text_table import text_table
    from robustcli.store.starters import RECIPES, examples, first_step, start, title_of

    if example is None and not listing:
        raise click.UsageError(
            "name an example, such as python, program or table; --list shows all"
        )
    result: dict[str, Any] = {"exit_code": Exit.DONE}
    try:
        if example is None or listing:
            result["examples"] = {name: title_of(path) for name, path in examples().items()}
            text = text_table(["example", ""], list(result["examples"].items()))
            result["recipes"] = {name: title for name, (title, _) in RECIPES.items()}
            text += "\n\n" + text_table(["recipe", ""], list(result["recipes"].items()))
        elif example in RECIPES:
            result["files"] = [str(folder / name) for name in start(example, folder, force)]
            text = f"Wrote {', '.join(result['files'])}"
        else:
            result["files"] = [str(folder / name) for name in start(example, folder, force)]
            first = first_step((folder / "study.yaml").read_text(encoding="utf-8"))
            text = f"Wrote {', '.join(result['files'])}\n"
            text += f"First, in that folder: {first}\n" * bool(first)
            text += f"Next: robustcli run {shlex.quote(result['files'][0])}"
    except RobustError as error:
        result = {"exit_code": error.exit_code, "error": str(error)}
    except OSError as error:
        result = {"exit_code": Exit.FAILED, "error": f"{error.filename}: {error.strerror}"}
    if "error" in result:
        click.echo(result["error"], err=True)
    if as_json or "error" not in result:
        click.echo(json.dumps(result) if as_json else text)
    sys.exit(int(result["exit_code"]))


@click.command()
def schema() -> None:
    """Print the config's JSON Schema, with which an editor checks and completes it.

    Example: robustcli schema > robustcli.schema.json
    """
    from robustcli.config.json_schema import json_schema

    click.echo(json.dumps(json_schema(), indent=2))


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print the script that completes commands, options and names in a shell.

    Example: eval "$(robustcli completion bash)"
    """
    from click.shell_completion import shell_complete

    shell_complete(
        context.find_root().command, {}, "robustcli", "_ROBUSTCLI_COMPLETE", f"{shell}_source"
    )
