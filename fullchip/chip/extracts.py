"""The extracts on their way from the reader, which is still writing them, through the store to the workers."""

from pathlib import Path

from fullchip.chip.tiling.plan import Plan
from fullchip.chip.tiling.reader import LayoutRead, extract_path
from fullchip.errors import IncompleteRunError, InputError
from fullchip.layout.read.isolation import Reader


class Extracts:
    """The client's end of the reader. Blocks are numbered in the order in which they are written and needed."""

    def __init__(self, reader: Reader, read: LayoutRead, folder: Path) -> None:
        self._reader, self._read, self._folder, self._written = reader, read, folder, 0
        self.cpu_seconds = 0.0  # the reader's, so far

    def __getstate__(self) -> None:
        """A stage that needs extracts travels to the workers without this."""

    def paths(self, plan: Plan, number: int) -> list[Path]:
        """A tile's extracts, one for each input, once they are written."""
        block = plan.tiles[number].block
        self.wait_for(block + 1)
        return [extract_path(self._folder, block, given) for given in range(len(self._read.inputs))]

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
