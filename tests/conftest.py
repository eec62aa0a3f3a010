import os
import socket

import pytest
from hypothesis import settings
from vendors import Clock, Exchange, Yahoo

from eigentape.engine import clock
from eigentape.feeds import vendor
from eigentape.feeds.crypto import CcxtFeed
from live import Scene

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # or the commands that tests start crowd each other
os.environ["YF_DISABLE_CURL_CFFI"] = "1"  # so that yfinance takes a session of `requests`
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    resolve = socket.getaddrinfo

    def guarded(host, *rest, **options):
        assert host in (None, "127.0.0.1", "localhost", "::1"), f"a test reached for {host}"
        return resolve(host, *rest, **options)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)


@pytest.fixture
def scene(tmp_path, request):
    scene = Scene(tmp_path, **getattr(request, "param", {}))
    yield scene
    scene.close()


@pytest.fixture
def now(monkeypatch, tmp_path):
    """A clock that the test sets, with no waits between retries and an empty cache."""
    monkeypatch.setattr(clock, "time", fake := Clock())
    monkeypatch.setattr(vendor, "BACKOFF", (0, 0, 0))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return fake


@pytest.fixture
def yahoo(now, tmp_path):
    import yfinance

    session = Yahoo(now)
    yfinance.set_tz_cache_location(str(tmp_path / "zones"))
    yfinance.data.YfData(session=session).cache_get.cache_clear()
    return session


@pytest.fixture
def exchange(now, monkeypatch):
    session, connect = Exchange(now), CcxtFeed._client.func
    monkeypatch.setattr(CcxtFeed._client, "func", lambda feed: session.serve(connect(feed)))
    return session
