"""The stated limits on a layout. Each lies far above real use, and turns a hang or a full memory into a refusal."""

import math
import resource
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from random import Random
from threading import Event

import psutil

from fullchip.errors import InputError
from fullchip.geometry.boxes import Box

DEPTH = 256  # levels of hierarchy
COORDINATE = 2**31 - 1  # database units from the origin
UNIT_NM = 1e-3, 1e4  # the finest and the coarsest database unit
SHAPES_PER_UM2 = 10_000  # in a cell or an array, once flattened
SHAPES_ANYWHERE = 1_000_000  # may lie in any area
WINDOW_VERTICES = 20_000_000
TILES = 100_000_000

# What a file may unpack to: so much for any file, and so much more for each byte that it has on disk.
UNZIPPED_BYTES = 256e6, 200
INFLATED_BYTES = 64e6, 200  # OASIS's compressed blocks
MEMORY_BYTES = 1.5e9, 1000
CPU_SECONDS = 30.0, 20e-6

_SHAPE_BYTES = 50  # the least that an unpacked shape takes
_TILE_SAMPLES = 2000
_FEWEST_HITS = 5  # fewer samples on shapes say nothing of a sparse layout

is_reader = Event()  # set in the process of an `isolation.Reader`


def allowance(limit: tuple[float, float], path: Path) -> float:
    return limit[0] + limit[1] * path.stat().st_size


def too_large_unpacked(path: Path, measure: str) -> InputError:
    return InputError(
        f"{path} unpacks to more than {measure}, the limit for a file of its size; if it is not damaged, "
        "write it again without compression, and with arrays of cells in place of irregular repetitions"
    )


@contextmanager
def unpacking(path: Path) -> Iterator[None]:
    """Holds this process to the file's allowance. Past that of CPU it ends with SIGPROF, which `isolated` explains.

    Any other process than a reader may be the user's own, and is left alone.
    """
    if not is_reader.is_set():
        yield
        return
    memory_bytes, before = allowance(MEMORY_BYTES, path), resource.getrlimit(resource.RLIMIT_AS)
    ceiling = int(psutil.Process().memory_info().vms + memory_bytes)
    if before[0] == resource.RLIM_INFINITY or ceiling < before[0]:
        with suppress(ValueError, OSError):  # macOS has no such limit
            resource.setrlimit(resource.RLIMIT_AS, (ceiling, before[1]))
    signal.setitimer(signal.ITIMER_PROF, allowance(CPU_SECONDS, path))
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "bad_alloc" not in str(error):
            raise
        raise too_large_unpacked(path, f"{memory_bytes / 1e9:.3g} GB of memory") from None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        resource.setrlimit(resource.RLIMIT_AS, before)


def check_unpacked_shapes(shapes: int, path: Path) -> None:
    if shapes * _SHAPE_BYTES > (memory_bytes := allowance(MEMORY_BYTES, path)):
        raise too_large_unpacked(path, f"{memory_bytes / 1e9:.3g} GB of memory")


def check_unit(dbu_nm: float, path: Path | str) -> None:
    if not UNIT_NM[0] <= round(dbu_nm, 9) <= UNIT_NM[1]:
        raise InputError(
            f"{path} has a database unit of {dbu_nm:.3g} nm, outside the limits, {UNIT_NM[0]:g} to {UNIT_NM[1]:g} nm; "
            "export it again with the right unit"
        )


def check_depth(levels: int, path: Path) -> None:
    if levels > DEPTH:
        raise InputError(f"{path} nests cells {levels:,} deep, and the limit is {DEPTH}; flatten some levels")


def too_far(what: str, dbu_nm: float) -> InputError:
    return InputError(
        f"{what} reaches past the limit of {COORDINATE:,} database units ({COORDINATE * dbu_nm / 1e6:.4g} mm) "
        "from the origin; move it nearer, or use a coarser unit"
    )


def is_too_dense(shapes: int, area_um2: float) -> bool:
    return shapes > SHAPES_ANYWHERE + SHAPES_PER_UM2 * area_um2


def too_dense(what: str) -> InputError:
    return InputError(
        f"{what} piles up more than the limit of {SHAPES_PER_UM2:,} shapes a square um; "
        "check the file's unit, and the pitches and counts of its arrays"
    )


def check_window(vertices: int) -> None:
    if vertices > WINDOW_VERTICES:
        raise InputError(f"a window has {vertices:,} vertices, and the limit is {WINDOW_VERTICES:,}; lower --tile")


def check_tiles(area: Box, side: int, occupied: Callable[[Box], bool], what: str) -> None:
    """Counts from a sample, since planning that many tiles would take hours."""
    if (squares := math.ceil(area.width / side) * math.ceil(area.height / side)) <= TILES:
        return
    random = Random(0)
    corners = ((random.randrange(area.x0, area.x1), random.randrange(area.y0, area.y1)) for _ in range(_TILE_SAMPLES))
    hits = sum(occupied(Box(x, y, x + side, y + side)) for x, y in corners)
    if hits >= _FEWEST_HITS and (tiles := squares * hits / _TILE_SAMPLES) > TILES:
        raise InputError(
            f"{what} needs about {tiles:.2g} tiles, and the limit is {TILES:,}; "
            "check the file's unit, give --region, or raise --tile"
        )
