"""Each test gets a network namespace of its own with only loopback, since DDS multicasts."""

import ctypes
import itertools
import os
import socket
import subprocess

import pytest

from applications import Application
from relays import Relay

CLONE_NEWNET = 0x40000000
DOMAINS = itertools.count(0, 2)


@pytest.fixture(autouse=True)
def namespace():
    """It holds for this thread, and for the threads and processes that it starts."""
    if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNET) != 0:
        pytest.exit(f"these tests need root: {os.strerror(ctypes.get_errno())}")
    subprocess.run(["ip", "link", "set", "lo", "up", "multicast", "on"], check=True)
    subprocess.run(["ip", "route", "add", "224.0.0.0/4", "dev", "lo"], check=True)
    assert [name for _, name in socket.if_nameindex()] == ["lo"]


@pytest.fixture
def domain():
    """A new one, as Cyclone may keep an earlier test's open. The next is free too."""
    return next(DOMAINS) % 100


@pytest.fixture
def relay(namespace, tmp_path):
    started = []

    def start(*flags):
        started.append(Relay(tmp_path / str(len(started)), *flags))
        return started[-1]

    yield start
    for each in started:
        each.stop()


@pytest.fixture
def bridge(relay, domain):
    return lambda *flags: relay("--dds-domain", domain, *flags)


@pytest.fixture
def application(namespace, domain):
    started = []

    def start(domain=domain):
        started.append(Application(domain))
        return started[-1]

    yield start
    for each in started:
        each.exit()
