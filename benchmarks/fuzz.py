"""Mutated input through each decoder, the pipeline and each text reader, with numba's bounds checks on.

    python -m benchmarks.fuzz [--seconds 120] [--seed 1] [--only TARGET ...] [--case NUMBER]

A finding is an exception other than `InputError`, a warning, a case that takes over 5 s of CPU, or one that
raises the peak memory by 200 MB. A case depends only on the seed, its target and its number. The first run
compiles every kernel; name a folder in FUZZ_CACHE to keep them. Not for Windows.
"""

import argparse
import faulthandler
import logging
import os
import random
import resource
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

SLOW_S, HUNG_S, LARGE_MB = 5, 600, 200


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def finding_of(target, seed, scratch):
    """What went wrong, if anything; and the CPU time, less that of compiling."""
    from numba.core.event import install_timer

    from monitor.errors import InputError

    began_s, began_mb, compiling_s, found = time.process_time(), peak_mb(), [], None
    faulthandler.dump_traceback_later(HUNG_S, exit=True)
    with (
        warnings.catch_warnings(),
        tempfile.TemporaryDirectory(dir=scratch) as folder,
        install_timer("numba:compiler_lock", compiling_s.append),
    ):
        warnings.simplefilter("error", RuntimeWarning)
        try:
            target(random.Random(seed), Path(folder))
        except InputError:
            pass
        except Exception as error:
            ours = [each for each in traceback.extract_tb(error.__traceback__) if "-packages" not in each[0]]
            found = (
                f"{type(error).__name__} at {os.path.relpath(ours[-1][0])}:{ours[-1][1]}",
                str(error)[:120],
            )
    spent_s, grown_mb = max(0, time.process_time() - began_s - sum(compiling_s)), peak_mb() - began_mb
    if spent_s > SLOW_S:
        found = found or ("slow", f"{spent_s:.0f} s")
    if grown_mb > LARGE_MB and not compiling_s:
        found = found or ("large", f"{grown_mb:.0f} MB")
    return found, spent_s


def fuzz(options, scratch):
    from benchmarks.fuzzing import streams, texts

    targets = streams.targets() | texts.TARGETS
    targets = {name: targets[name] for name in options.only or targets}
    spent_s, cases, findings = dict.fromkeys(targets, 0.0), Counter(), Counter()
    while sum(spent_s.values()) < options.seconds and not (options.case is not None and cases):
        name = min(spent_s, key=spent_s.get)
        number = cases[name] if options.case is None else options.case
        found, cost_s = finding_of(targets[name], f"{options.seed} {name} {number}", scratch)
        spent_s[name] += max(cost_s, 1e-4)
        cases[name] += 1
        if found:
            findings[found[0]] += 1
            if findings[found[0]] == 1:
                print(f"--only {name} --case {number}: {found[0]}: {found[1]}", flush=True)
    print(", ".join(f"{name} {count}" for name, count in cases.items()))
    print(f"{cases.total()} cases, {len(findings)} findings, peak memory {peak_mb():.0f} MB")
    return bool(findings)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=120, help="of CPU, shared evenly by the targets")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", metavar="TARGET")
    parser.add_argument("--case", type=int)
    options = parser.parse_args()
    logging.disable()
    with tempfile.TemporaryDirectory() as scratch:
        # Before numba is imported. Its cache does not tell checked kernels from unchecked ones.
        os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=os.environ.get("FUZZ_CACHE", scratch))
        os.environ.setdefault("NUMBA_OPT", "1")
        return fuzz(options, scratch)


if __name__ == "__main__":
    sys.exit(main())
