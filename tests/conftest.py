"""Gives the tests a build cache of their own, which a whole run and its xdist workers share.

MOBRIDGE_TEST_CACHE names a folder to use instead, and to keep between runs.
"""

import os
import signal
import tempfile

import pytest

from tests.support.validation import validate_new_fmus  # noqa: F401


def pytest_configure(config):
    # A shell starts background jobs with Ctrl-C ignored, and the tests of interrupts need it.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if hasattr(config, "workerinput"):
        return
    folder = os.environ.get("MOBRIDGE_TEST_CACHE")
    if not folder:
        scratch = tempfile.TemporaryDirectory(prefix="mobridge-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(scratch.cleanup)
        folder = scratch.name
    environment = pytest.MonkeyPatch()
    environment.setenv("MOBRIDGE_CACHE", folder)
    config.add_cleanup(environment.undo)
