"""Making and judging models. Internal: use it through the `tagwatch` command."""
