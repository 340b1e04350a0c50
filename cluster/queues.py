"""The commands of SLURM and LSF that submit, list and cancel jobs. dask-jobqueue writes the job scripts."""

import getpass
import os
import re
import subprocess
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from dask_jobqueue.core import Job
from dask_jobqueue.lsf import LSFJob
from dask_jobqueue.slurm import SLURMJob

_ANSWER_SECONDS = 120
_LAST_LINES = 8  # of a job's output


class QueueError(RuntimeError):
    """A command of the queue failed. The message holds what it printed."""


class Phase(Enum):
    WAITING = auto()
    RUNNING = auto()
    ENDED = auto()


class Listed(NamedTuple):
    """A job, as the queue lists it."""

    phase: Phase
    state: str
    node: str = ""
    reason: str = ""

    def __str__(self) -> str:
        return self.state + f" on {self.node}" * bool(self.node) + f" ({self.reason})" * bool(self.reason)


@dataclass(frozen=True)
class System:
    job: type[Job]
    job_id: str  # a pattern for the answer to a submission, which may also hold a site's own messages
    listing: Sequence[str]  # given a user, it prints ID|STATE|NODE|REASON for each job
    running: str  # states; those that are neither running nor ended count as waiting
    ended: str
    reads_stdin: bool = False


SYSTEMS = {
    "slurm": System(
        SLURMJob,
        job_id=r"(?m)(?:Submitted batch job |^(?=\d+(?:;\S+)?$))(\d+)",
        listing=("squeue", "--all", "--noheader", "--states=all", "--format=%i|%T|%N|%r", "--user"),
        running="RUNNING",
        ended="BOOT_FAIL CANCELLED COMPLETED COMPLETING DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED "
        "SPECIAL_EXIT TIMEOUT",
    ),
    "lsf": System(
        LSFJob,
        job_id=r"Job <(\d+)>",
        listing=("bjobs", "-a", "-noheader", "-o", "jobid stat exec_host exit_reason delimiter='|'", "-u"),
        running="RUN UNKWN",
        ended="DONE EXIT ZOMBI",
        reads_stdin=True,
    ),
}


@dataclass(frozen=True)
class Submitted:
    id: str
    logs: Sequence[Path]

    def has_output(self) -> bool:
        return any(log.exists() for log in self.logs)

    def last_output(self) -> str:
        for log in self.logs:
            with suppress(OSError), log.open(encoding="utf-8", errors="replace") as file:
                if lines := "".join(deque(file, _LAST_LINES)).strip():
                    return f"The end of {log}:\n{lines}"
        return "It left no output."


@dataclass(frozen=True)
class Queue:
    system: System
    scheduler_address: str
    settings: dict[str, object]  # of a job

    def job(self, worker_name: str) -> Job:
        return self.system.job(self.scheduler_address, name=worker_name, **self.settings)

    def submit(self, worker_name: str) -> Submitted:
        job = self.job(worker_name)
        if self.system.reads_stdin:
            answer = _call([job.submit_command], job.job_script())
        else:
            with job.job_file() as file:
                answer = _call([job.submit_command, file])
        if not (match := re.search(self.system.job_id, answer)):
            raise QueueError(f"{job.submit_command} gave no job number: {answer.strip()}")
        logs = re.findall(r"(?m)^#\w+ -[eo] (\S+)", job.job_header)
        return Submitted(match[1], [Path(log.replace("%J", match[1])) for log in logs])

    def listed(self) -> dict[str, Listed]:
        """The user's jobs by their numbers. The queue forgets a job some minutes after its end."""
        rows = [line.split("|", 3) for line in _call([*self.system.listing, getpass.getuser()]).splitlines()]
        return {row[0].strip(): self._parsed(*row[1:]) for row in rows if len(row) == 4}

    def cancel(self, ids: Iterable[str]) -> None:
        if ids := list(ids):
            _call([self.system.job.cancel_command, *ids])

    def _parsed(self, *columns: str) -> Listed:
        state, node, reason = ("" if text in ("-", "None") else text for text in map(str.strip, columns))
        # SLURM holds a job that a bad node could not launch, and lists it as pending for ever.
        if state in self.system.ended.split() or re.match("launch.failed", reason):
            return Listed(Phase.ENDED, state, node, reason)
        return Listed(Phase.RUNNING if state in self.system.running.split() else Phase.WAITING, state, node, reason)


def _call(command: Sequence[str], stdin: str = "") -> str:
    # The user's SQUEUE_ variables could hide jobs from the listing.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        done = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            errors="replace",
            env=environment,
            timeout=_ANSWER_SECONDS,
            start_new_session=True,  # or Ctrl-C could lose the number of a job that must be cancelled
        )
    except OSError as error:
        raise QueueError(f"{command[0]} cannot be run: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise QueueError(f"{command[0]} gave no answer in {_ANSWER_SECONDS} s") from None
    if done.returncode:
        raise QueueError(f"{command[0]} exited with {done.returncode}: {(done.stderr + done.stdout).strip()}")
    return done.stdout
