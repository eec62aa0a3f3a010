import os
import socket

import pytest
from hypothesis import settings

from live import Scene

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # or the commands that tests start crowd each other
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
