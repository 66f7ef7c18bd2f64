"""Text from files and messages, made safe to show."""

_LONGEST = 4000


def printable(text: object) -> str:
    """One line of bounded length, in which a terminal's control codes are spelled out."""
    line = str(text)
    if len(line) > _LONGEST:
        line = f"{line[: _LONGEST // 2]} ... {line[-_LONGEST // 2 :]}"
    if line.isprintable():
        return line
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in line)
