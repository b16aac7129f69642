import pytest

from tests.support.broker import Listener, Mosquitto
from tests.support.site import Plc


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def heard(broker):
    with Listener(broker) as heard:
        yield heard


@pytest.fixture
def plc():
    with Plc() as plc:
        yield plc
