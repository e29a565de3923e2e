"""What a fit says while it runs."""

import sys
import threading

from tqdm import tqdm

_SECONDS_BETWEEN_UPDATES = {True: 0.5, False: 30.0}  # on a screen, and in a log file


class Progress:
    def __init__(self, shown: bool) -> None:
        in_notebook = "ipykernel" in sys.modules
        self._stream = sys.stdout if in_notebook else sys.stderr  # notebooks paint stderr red
        self._shown = shown
        self._interval = _SECONDS_BETWEEN_UPDATES[in_notebook or self._stream.isatty()]
        self._lock = threading.Lock()
        self._divergences = 0
        self._bar = tqdm(disable=True)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def say(self, text: str) -> None:
        if self._shown:
            tqdm.write(text, file=self._stream)

    def expect(self, steps: int, task: str, afresh: bool = False) -> None:
        """Begin a count, or a further one. `afresh` forgets the divergences of draws that were set aside."""
        if afresh:
            self._divergences = 0
        self._bar.close()
        self._bar = tqdm(desc=task, total=steps, file=self._stream, mininterval=self._interval, disable=not self._shown)

    def step(self, diverged: bool | None = None) -> None:
        with self._lock:
            if diverged is not None:
                self._divergences += diverged
                self._bar.set_postfix_str(f"{self._divergences} divergences", refresh=False)
            self._bar.update()
