"""What `run` and `verify` do with their request. Each function gives the exit status."""

from fullchip.api.run import run_request
from fullchip.cli import FAILED_VERIFICATION
from fullchip.cli.display import print_result, watching
from fullchip.run.request import Request


def carry_out(request: Request, only_tile: int | None, strict: bool) -> int:
    if only_tile is not None:
        return _rerun(request, only_tile)
    with watching(run=request.out) as progress:
        result = run_request(request, progress)
    print_result(result)
    return FAILED_VERIFICATION if strict and not result.passed else 0


def estimate(request: Request) -> int:
    from fullchip.run.trials import estimate_run

    with watching() as progress:
        found = estimate_run(request, progress)
    print(f"Estimated from {found.samples} of the tiles. Identical and stored tiles will cost less.")
    print(f"Tiles:     {found.tiles:,}")
    print(f"CPU-hours: {found.cpu_hours:.3g}")
    print(f"Memory:    {_size(found.worker_bytes)} for each worker")
    print(f"Disk:      {_size(found.store_bytes)} of tiles, {_size(found.mask_bytes)} of mask")
    return 0


def _rerun(request: Request, tile: int) -> int:
    from fullchip.run.trials import rerun_tile

    with watching() as progress:
        rerun_tile(request, tile, progress)
    print(f"Tile {tile} went through every stage and is stored. Repeat the whole run's command to finish it.")
    return 0


def _size(count: float) -> str:
    unit, size = next((pair for pair in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)) if count >= pair[1]), ("kB", 1e3))
    return f"{count / size:.3g} {unit}"
