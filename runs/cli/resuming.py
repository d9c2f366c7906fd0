"""What a command says when it is cut short, but has kept the runs that it finished."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from spillback.runs.cli.shared import stop


@contextmanager
def resumable(task: str) -> Iterator[None]:
    hint = f"The same command resumes the {task}."
    try:
        yield
    except KeyboardInterrupt:
        stop(f"Interrupted. {hint}")
    except OSError:  # such as a full disk, which `main` goes on to name
        print(f"Stopped. {hint}", file=sys.stderr)
        raise
