"""Tasks that a worker process can import."""

import threading
from contextlib import contextmanager

from crossreg.core.host.processes import ProcessPool

stopped = threading.Event()


def stop():
    stopped.set()


def wait_for_stop(started, cleaned):
    started.touch()
    stopped.wait()
    cleaned.touch()


@contextmanager
def only_a_child(stop=stop):
    """A pool of two whose own process is kept busy. That takes the first task, since it is ready first."""
    release = threading.Event()
    with ProcessPool(2, stop) as pool:
        pool.submit(release.wait)
        try:
            yield pool
        finally:
            release.set()
