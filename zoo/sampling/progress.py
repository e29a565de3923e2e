"""Progress that redraws itself in a terminal or a notebook, and adds a line per tenth to a log file."""

import sys
import threading
import time

from tqdm import tqdm


class Progress:
    def __init__(self, shown: bool) -> None:
        in_notebook = "ipykernel" in sys.modules
        self._stream = sys.stdout if in_notebook else sys.stderr  # notebooks paint stderr red
        self._shown, self._redraws = shown, in_notebook or self._stream.isatty()
        self._lock, self._began = threading.Lock(), time.monotonic()
        self._total = self._done = self._divergences = 0
        self._bar: tqdm | None = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def say(self, text: str) -> None:
        if self._shown:
            print(text, file=self._stream, flush=True)

    def expect(self, steps: int) -> None:
        """Begin a count, or a further one."""
        self.__exit__()
        self._total, self._done, self._bar = steps, 0, None

    def step(self, diverged: bool) -> None:
        with self._lock:
            self._done += 1
            self._divergences += diverged
            status = f"{self._divergences} divergences"
            if self._shown and self._redraws:
                if self._bar is None:
                    self._bar = tqdm(total=self._total, desc="Sampling", file=self._stream, mininterval=0.5)
                self._bar.set_postfix_str(status, refresh=False)
                self._bar.update()
            elif 10 * self._done // self._total > 10 * (self._done - 1) // self._total:
                elapsed = time.monotonic() - self._began
                self.say(f"Sampling: {self._done / self._total:.0%} after {elapsed:.0f} s, {status}")
