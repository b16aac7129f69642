"""Fake PLCs and the plants behind them. Internal: use it through the `tagwatch` command."""
