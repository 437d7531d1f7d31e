"""Services around a computation: warnings, extras, parallel work and progress bars."""

import importlib
import inspect
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeVar

from sparsefit._options import check_count, check_flag

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

QUIET_SECONDS = 2.0


def warn(message: str) -> None:
    """Issue a UserWarning that points at the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("sparsefit."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say in one line how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(
            f"This needs {module.partition('.')[0]}: "
            f'run pip install ".[{extra}]" in the sparsefit source folder.'
        ) from None


@dataclass(frozen=True, eq=False)
class _Shared:
    """A function with the data that it holds, for a cluster to receive only once."""

    function: Callable[[Any], Any]

    def run(self, task: Any) -> Any:
        return self.function(task)

    def __sizeof__(self) -> int:
        # joblib's Dask backend scatters the arguments that say they are large.
        return 1 << 20


@dataclass(frozen=True)
class Workers:
    """The `n_jobs` and `progress` options, and the loops that obey them.

    With ``progress=None`` a bar appears in terminals and notebooks once work has
    lasted `QUIET_SECONDS`; True shows it at once and anywhere.
    """

    n_jobs: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.progress is not None:
            check_flag("progress", self.progress)
        if self.n_jobs is not None and not check_count("n_jobs", self.n_jobs, -1024):
            raise ValueError("n_jobs must not be 0. Use 1, or -1 for every core.")

    @property
    def threads(self) -> int:
        """How many threads of this process may share out one task."""
        if self.n_jobs == 1 or not (self.n_jobs or "joblib" in sys.modules):
            return 1
        import joblib

        count = self.n_jobs or joblib.parallel.get_active_backend()[1] or 1
        count = joblib.parallel.ThreadingBackend().effective_n_jobs(count)
        return 1 if count == 1 else int(min(count, joblib.cpu_count()))

    def map(
        self, function: Callable[[Task], Outcome], tasks: Sequence[Task], label: str
    ) -> list[Outcome]:
        """Run the tasks, in threads unless ``joblib.parallel_config`` says else."""
        if self.n_jobs == 1:  # Dask would ignore it, and scatter work nested in a task.
            return [function(task) for task in self.track(tasks, label)]
        import joblib

        # Asked for threads, joblib forgets the n_jobs of parallel_config.
        n_jobs = self.n_jobs or joblib.parallel.get_active_backend()[1]
        backend, _ = joblib.parallel.get_active_backend(prefer="threads")
        mode = "generator" if backend.supports_return_generator else "list"
        parallel = joblib.Parallel(n_jobs, prefer="threads", return_as=mode)
        if isinstance(backend, joblib.parallel.MultiprocessingBackend):
            # Its plain pickle cannot take a closure.
            function = joblib.wrap_non_picklable_objects(function, keep_wrapper=False)
        shared = _Shared(function)
        outcomes = parallel(joblib.delayed(_Shared.run)(shared, task) for task in tasks)
        return list(self.track(outcomes, label, len(tasks)))

    def track(
        self,
        steps: Iterable[Any],
        label: str,
        total: int | None = None,
        waited: float = 0,
    ) -> Iterable[Any]:
        """Pass `steps` through, under a progress bar if one is wanted.

        The work that they belong to has already lasted `waited` seconds.
        """
        terminal = getattr(sys.stderr, "isatty", bool)()
        watched = terminal or "ipykernel" in sys.modules
        if not (watched if self.progress is None else self.progress):
            return steps
        from tqdm import tqdm

        delay = 0 if self.progress else max(QUIET_SECONDS - waited, 0)
        return tqdm(steps, label, total, leave=False, delay=delay)


QUIET = Workers(n_jobs=1, progress=False)
