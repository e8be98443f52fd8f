"""A command as text: its words, and the signs that it was written for a shell."""

import platform
import re
import shlex

_BRACES = re.compile(r"\{\{[^{}]*\}\}")
_QUOTED = r"""'[^']*'|"(?:\\.|[^"\\])*\""""
_LITERAL = re.compile(rf"\\.|{_QUOTED}", re.DOTALL)
_CONTINUED = re.compile(rf"(?<!\S)\\\n|(\\.|{_QUOTED})", re.DOTALL)
# No shell's escape looks like `C:\Apps`, on any system.
_WINDOWS_PATH = re.compile(rf"""((?<![^\s=])[A-Za-z]:\\\w[^\s'"]*)|\\.|{_QUOTED}""", re.DOTALL)
_BACKSLASH = re.compile(r"('[^']*')|(\"[^\"]*\"|[^'\"]+)")
_SHELL_SIGN = re.compile(
    r"(?<!\S)(?:[0-9]?(?:>>?|<)\S*|&(?!\S))|&&|\|\||\$\(|`"
    r"|(?<!\S)[;|]|[;|](?!\S)|[;|](?=\.{1,2}[/\\])"  # inside a word, `a;b` may be a list
)
# A line that starts with an option, a placeholder, a number or `key=` goes on with arguments.
_NEXT_COMMAND = re.compile(r"\n[ \t]*(?![-+\0]|\.?[0-9]|\w+=)\S")


def _escaped(command: str) -> str:
    """As a POSIX shell would need it, with each placeholder as a NUL."""
    text = _CONTINUED.sub(lambda match: match[1] or "", _BRACES.sub("\0", command))
    if platform.system() == "Windows":
        return _BACKSLASH.sub(lambda match: match[1] or match[2].replace("\\", "\\\\"), text)
    return _WINDOWS_PATH.sub(lambda m: m[1].replace("\\", "\\\\") if m[1] else m[0], text)


def split_command(command: str, posix: bool = True) -> list[str]:
    """As a shell would, except that a placeholder is never split. Raises ValueError."""
    kept = _BRACES.findall(command)[::-1]
    words = shlex.split(_escaped(command) if posix else _BRACES.sub("\0", command), posix=posix)
    return [re.sub("\0", lambda _: kept.pop(), word) for word in words]


def why_it_needs_a_shell(command: str) -> str:
    """Nothing if it does not."""
    bare = _LITERAL.sub("\0", _escaped(command).strip())
    if sign := _SHELL_SIGN.search(bare):
        advice = "use `steps`, `stdin` or `results`, or put the line in a script"
        text = sign[0].replace("\0", "")
        return f'"{text}" needs a shell, and none runs the command; {advice}'
    if _NEXT_COMMAND.search(bare):
        return (
            "has several lines, and only the first would run; list programs under `steps`,"
            " or end a line with \\ to go on with its arguments"
        )
    return ""
