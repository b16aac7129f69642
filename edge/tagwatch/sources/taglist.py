"""A source's `tags`: a list in the config, or the name of a spreadsheet's CSV file."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from tagwatch.config.table import Table
from tagwatch.sources.tags import Tag

T = TypeVar("T", bound=Tag)


def parse_tags(source: Table, keys: Sequence[str], parse: Callable[[Table], T]) -> tuple[T, ...]:
    """Parse each of a source's tags, which may have only `keys`."""
    tags: dict[str, T] = {}
    for entry in source.tables("tags", "tag"):
        entry.allow(*keys)
        tag = parse(entry)
        if tags.setdefault(tag.name, tag) is not tag:
            raise entry.error(f"another tag is named {tag.name!r}; give each its own name")
    if not tags:
        raise source.error('it has no tags; list them in tags = [...], or name a file: "tags.csv"')
    return tuple(tags.values())
