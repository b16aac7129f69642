"""The workbench: a local web page to watch monitors, tune detectors and label anomalies.

`static/` is the page. `server` speaks HTTP to it, behind `guard`, and `api` answers its calls:
from `recordings` and `runs`, which live in the `database`; from `comparison` and `deployment`,
which judge and replay runs; and from the `fleet` of live monitors. `runner` does the runs.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path


def available() -> bool:
    """Whether the [workbench] extra is installed."""
    return find_spec("aiohttp") is not None


@contextmanager
def live_page(broker_url: str) -> Iterator[str]:
    """Serve a throw-away workbench on a free loopback port, and yield its Live page's address."""
    from tagwatch.publish.client import parse_broker
    from tagwatch_models.workbench.server import Options, serving

    with tempfile.TemporaryDirectory(prefix="tagwatch-") as folder:
        options = Options(
            Path(folder) / "workbench.db", broker=parse_broker(broker_url, "--broker")
        )
        with serving(options) as address:
            yield f"{address}#live"
