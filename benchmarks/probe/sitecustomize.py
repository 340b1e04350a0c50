"""Loaded by every Python process of a measured command: logs the CPU seconds of each Fourier transform."""

import os
import struct
import sys
import time
from importlib.machinery import PathFinder
from pathlib import Path

TRANSFORMS = {  # by the module whose import brings them
    "scipy.fft": [f"{kind}fft{axes}" for kind in ("", "i", "r", "ir") for axes in ("", "2", "n")],
    "ducc0": ["c2c", "r2c", "c2r"],
}


def _timed(transform, file):
    def timed(*arguments, **options):
        start = time.thread_time()
        result = transform(*arguments, **options)
        file.write(struct.pack("d", time.thread_time() - start))
        return result

    return timed


class _Finder:
    """Waits for a library to be imported, so that processes which never use it pay nothing."""

    @staticmethod
    def find_spec(name, path, target=None):
        if name not in TRANSFORMS:
            return None
        spec = PathFinder.find_spec(name, path)
        load = spec.loader.exec_module

        def load_and_time(module):
            load(module)
            file = Path(os.environ["FFT_TIMINGS"], str(os.getpid())).open("ab", buffering=0)  # noqa: SIM115
            home = module.fft if name == "ducc0" else module
            for transform in TRANSFORMS[name]:
                setattr(home, transform, _timed(getattr(home, transform), file))

        spec.loader.exec_module = load_and_time
        return spec


sys.meta_path.insert(0, _Finder)
