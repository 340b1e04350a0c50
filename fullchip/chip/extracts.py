"""The extracts on their way from the reader, which is still writing them, through the store to the workers."""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np

from fullchip.chip.store.tiles import TileStore
from fullchip.chip.tiling.plan import Plan
from fullchip.chip.tiling.reader import LayoutRead, extract_path
from fullchip.errors import IncompleteRunError, InputError
from fullchip.layout.read.isolation import Reader

_AHEAD = 8  # blocks that are uploaded at once, before the executor asks for them


class Extracts:
    """The client's end of the reader. Blocks are numbered in the order in which they are written and needed."""

    def __init__(self, reader: Reader, read: LayoutRead, folder: Path) -> None:
        self._reader, self._read, self._folder, self._written = reader, read, folder, 0
        self._uploader = ThreadPoolExecutor(_AHEAD, "upload")
        self._uploads: dict[tuple[str, int], Future[list[str]]] = {}  # by the scratch space and the block
        self.cpu_seconds = 0.0  # the reader's, so far

    def __getstate__(self) -> None:
        """A stage that needs extracts travels to the workers without this."""

    def keys(self, plan: Plan, number: int, store: TileStore, scratch: str) -> list[str]:
        """The keys of a tile's extracts, one for each input, once they are in the store's scratch space."""
        block = plan.tiles[number].block
        self.wait_for(block + 1)
        for ahead in range(block, min(block + _AHEAD, self._written)):
            if (scratch, ahead) not in self._uploads:
                self._uploads[scratch, ahead] = self._uploader.submit(self._upload, ahead, store, scratch)
        return self._uploads[scratch, block].result()

    def wait_for(self, blocks: int) -> None:
        """Until so many are written. The reader is let go after the last."""
        while self._written < self._read.blocks and (self._written < blocks or self._reader.has_answer()):
            try:
                self.cpu_seconds = self._reader.answer()
            except InputError as error:  # the input was accepted, and the finished tiles must be kept
                raise IncompleteRunError(str(error)) from None
            self._written += 1
            if self._written == self._read.blocks:
                self._reader.close()

    def stop_uploads(self) -> None:
        """Afterwards none can land in a scratch space that has been cleared."""
        wait([upload for upload in self._uploads.values() if not upload.cancel()])
        self._uploads.clear()

    def close(self) -> None:
        self._uploader.shutdown(cancel_futures=True)

    def _upload(self, block: int, store: TileStore, scratch: str) -> list[str]:
        paths = [extract_path(self._folder, block, number) for number in range(len(self._read.inputs))]
        for path in paths:
            store.write(scratch, path.name, {"bytes": np.fromfile(path, np.uint8)})
        return [path.name for path in paths]
