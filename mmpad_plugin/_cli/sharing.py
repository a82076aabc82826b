"""What a page that is meant for others leaves unsaid."""

import re
from collections.abc import Iterable


def without_folders(lines: Iterable[str], short_names: dict[str, str]) -> list[str]:
    """Put the short names in place of their paths, which tell of the user and the machine."""
    paths = re.compile("|".join(map(re.escape, sorted(short_names, key=len, reverse=True))))
    return [paths.sub(lambda path: short_names[path[0]], line) for line in lines]
