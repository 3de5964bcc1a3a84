import atexit
import gc
import os
import shutil
import tempfile

from hypothesis import settings

# Many tests start the command; without bytecode, each would compile every module again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# The matrices are tiny, and idle BLAS threads spin on the cores that other tests need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Monitors list their pages there, and the tests' must not meet the user's own.
os.environ["XDG_CONFIG_HOME"] = tempfile.mkdtemp(prefix="eddywatch-tests-")
atexit.register(shutil.rmtree, os.environ["XDG_CONFIG_HOME"], ignore_errors=True)

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    # Or each full collection would walk through every module that the tests import.
    gc.freeze()
