"""A folder that holds a run so far. Each file is replaced only when whole, and holds only numbers and text."""

import json
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from zoo.backend.devices import same_in_every_process
from zoo.errors import FitWarning, InputError
from zoo.hierarchical.correlated_geometry import Quadratics
from zoo.hierarchical.geometry import BySegment, Conditional
from zoo.hierarchical.independent_geometry import Messages
from zoo.output import SCRATCH, PathLike, replacing
from zoo.sampling.following import Following
from zoo.sampling.normal_fit import Normal
from zoo.sampling.plan import Plan, Tuning
from zoo.sampling.quadratics import Approximations
from zoo.sampling.scale_coordinates import ScaleCoordinates

T = TypeVar("T")

_LAYOUT = 7  # raise it when what is saved changes
_GEOMETRIES = (BySegment, Conditional, Messages, Quadratics)
_RECORDS = (*_GEOMETRIES, Approximations, Following, Normal, Plan, ScaleCoordinates, Tuning)
_SEQUENCES: dict[str, Callable] = {"list": list, "tuple": tuple} | {kind.__name__: kind._make for kind in _RECORDS}


def _outline(value: Any, arrays: list[np.ndarray]) -> Any:
    """`value` as JSON, with its arrays moved to `arrays`."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, dict):
        return ["dict", {name: _outline(item, arrays) for name, item in value.items()}]
    if isinstance(value, list | tuple):
        return [type(value).__name__, [_outline(item, arrays) for item in value]]
    is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
    arrays.append(np.asarray(jax.random.key_data(value) if is_key else value))
    return ["key" if is_key else "array", f"arr_{len(arrays) - 1}"]


def _filled(outline: Any, arrays: Any) -> Any:
    if not isinstance(outline, list):
        return outline
    kind, inside = outline
    if kind == "dict":
        return {name: _filled(item, arrays) for name, item in inside.items()}
    if kind in _SEQUENCES:
        return _SEQUENCES[kind](_filled(item, arrays) for item in inside)
    return jax.random.wrap_key_data(arrays[inside]) if kind == "key" else arrays[inside]


class Checkpoint:
    """Without a folder it holds nothing. Of several processes, all read and the first writes."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._failed = False

    @classmethod
    def open(cls, path: PathLike, identity: dict[str, str], is_shared: bool) -> "Checkpoint":
        """`identity` is all that decides the draws, by what it is called in a refusal."""
        folder = Path(path).expanduser()
        identity = identity | {"release of choicezoo": str(_LAYOUT)}
        checkpoint = cls(folder)
        try:
            folder.mkdir(exist_ok=True)
            files = sorted(file.name for file in folder.iterdir() if not file.match(SCRATCH))
            saved = checkpoint.read("run") if "run.npz" in files else None
            if is_shared and not same_in_every_process(files):
                raise InputError(f"The processes see different files in {path}. Give a folder that they all share.")
            if saved is None and files:
                raise InputError(f"{path} holds other files, such as {files[0]}. Give a new or an empty folder.")
            if differing := [name for name in identity if saved and saved.get(name) != identity[name]]:
                raise InputError(
                    f"The checkpoint {path} is of another run: it differs in its {differing[0]}. "
                    "Fit as you did then, or give another folder."
                )
            if jax.process_index() == 0:
                for left_by_a_kill in folder.glob(SCRATCH):
                    left_by_a_kill.unlink()
                if saved is None:
                    checkpoint._store("run", identity)
        except OSError as error:
            problem = f"{path} cannot be used as a checkpoint's folder ({error.strerror})."
            raise InputError(f"{problem} Choose another place.") from error
        return checkpoint

    def holds(self, beginning: str) -> bool:
        return self._folder is not None and any(self._folder.glob(f"{beginning}*.npz"))

    def read(self, name: str, needed: bool = False) -> Any:
        if self._folder is None or not ((path := self._folder / f"{name}.npz").exists() or needed):
            return None
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                return _filled(json.loads(arrays["outline"].item()), arrays)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is missing or damaged. Restore it, or start again in another folder.") from error

    def _store(self, name: str, value: Any) -> None:
        arrays: list[np.ndarray] = []
        outline = json.dumps(_outline(value, arrays))
        with replacing(f"{self._folder}/{name}.npz") as scratch, scratch.open("wb") as file:
            np.savez(file, *arrays, outline=outline)

    def write(self, name: str, value: Any) -> bool:
        """Whether it is on disk. A failure must not cost the run, which goes on in memory."""
        if self._folder is None or jax.process_index() > 0:
            return False
        try:
            self._store(name, value)
        except (OSError, InputError) as error:
            if not self._failed:
                self._failed = True
                problem = f"The checkpoint {self._folder} could not be brought up to date: {error}"
                warnings.warn(f"{problem}. It stays usable, and sampling goes on. Make room.", FitWarning, stacklevel=2)
            return False
        return True

    def kept(self, name: str, make: Callable[[], T]) -> T:
        """What `make` gives, or gave in an earlier call."""
        if (value := self.read(name)) is None:
            self.write(name, value := make())
        return value
