"""An output folder, which holds the results of one run and whatever else its user keeps there.

A run's files are written aside, and then take the place of the last run's all together. A list
in the folder says which files those are.
"""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import typer

from fmodels.errors import InputError, require_engine

FIT, REPORT = "fit.nc", "report.html"
CHECKPOINT, CHECKPOINTS = "checkpoint.npz", ".fmodels-checkpoints"
_LIST, _ASIDE = ".fmodels-files.json", ".fmodels-new"
_UNLISTED_TABLES = (
    "amplitudes cluster_curves coefficients comparison covariate_effects differences "
    "feature_curves fitted imputed labels membership_intervals memberships outliers predicted "
    "probabilities registered scores stretches warp_size warps"
)
"""What earlier releases wrote. They kept no list."""
_UNLISTED_PARTS = ("", "baseline/", "cluster/", "register/", "unmix/", "cluster_locally/")
Listing = dict[str, list[str]]
"""The files of the "run", those "added" to it by a prediction, and those still to be "gone"."""


class Folder:
    def __init__(self, path: Path) -> None:
        require_engine()
        self.path, self._aside = path, path / _ASIDE
        self._finish_replacing()

    def listing(self) -> Listing:
        if (found := _read(self.path / _LIST)) is not None:
            return found
        names = [FIT, REPORT, *(f"{name}.csv" for name in _UNLISTED_TABLES.split())]
        marks = (FIT, f"baseline/{FIT}", "predicted.csv")
        is_ours = any((self.path / mark).exists() for mark in marks)
        paths = (part + name for part in _UNLISTED_PARTS for name in names if is_ours)
        return {"run": [name for name in paths if (self.path / name).is_file()], "added": []}

    def refuse(self, names: tuple[str, ...], or_else: str = "") -> None:
        for path in (self.path / name for name in names if (self.path / name).exists()):
            remedy = f"Use {or_else}--overwrite to replace it, or another --out."
            raise InputError(f"{path} exists. {remedy}")

    @contextmanager
    def checkpointed(self, name: str, resume: bool) -> Iterator[Path]:
        """The place of a run's checkpoint. Bad input leaves the folder as it was."""
        from fmodels.files import check_writable

        check_writable(self.path / FIT, overwrite=True)
        path, earlier = self.path / name, self.path / f".old-{name}"
        if path.exists() and not resume:
            _remove(earlier)
            path.rename(earlier)
        is_new = not path.exists()
        try:
            yield path
        except KeyboardInterrupt:
            raise KeyboardInterrupt("Run the same command with --resume to continue.") from None
        except InputError:
            if is_new and (resume or not path.exists()):
                _remove(path)
                if earlier.exists():
                    earlier.rename(path)
            raise
        for each in (earlier, self.path / CHECKPOINT, self.path / CHECKPOINTS):
            _remove(each)

    @contextmanager
    def replacing(self, part: str = "run") -> Iterator[Path]:
        """A place for new files. If it holds any in the end, even after an error, they go in."""
        shutil.rmtree(self._aside, ignore_errors=True)
        self._aside.mkdir(parents=True)
        try:
            yield self._aside
        finally:
            from samplers.files import atomically, despite_interrupts

            def commit() -> None:
                if (names := _files(self._aside)) and not (self._aside / _LIST).exists():
                    old = self.listing()
                    new = {"run": names, "added": []} if part == "run" else old | {part: names}
                    gone = old["added"] + [n for n in old["run"] if part == "run" or n in names]
                    with atomically(self._aside / _LIST) as partial:
                        partial.write_text(json.dumps(new | {"gone": gone}), encoding="utf-8")
                self._finish_replacing()

            if despite_interrupts(commit)[1]:
                raise KeyboardInterrupt

    def _finish_replacing(self) -> None:
        """Once the new list is written, a kill loses nothing: the next command ends the work."""
        from samplers.files import atomically

        if (new := _read(self._aside / _LIST)) is not None:
            if gone := new.pop("gone"):
                for name in gone:
                    (self.path / name).unlink(missing_ok=True)
                with atomically(self._aside / _LIST) as partial:
                    partial.write_text(json.dumps(new), encoding="utf-8")
            for name in _files(self._aside):
                _make_way(self.path / name)
                (self._aside / name).replace(self.path / name)
            (self._aside / _LIST).replace(self.path / _LIST)
            for emptied in {(self.path / name).parent for name in gone if "/" in name}:
                with suppress(OSError):
                    emptied.rmdir()
        shutil.rmtree(self._aside, ignore_errors=True)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    path.unlink(missing_ok=True)


def _files(folder: Path) -> list[str]:
    """With any fit first."""
    paths = (path for path in folder.rglob("[!.]*") if path.is_file())
    return sorted((path.relative_to(folder).as_posix() for path in paths), key=FIT.__ne__)


def _read(path: Path) -> Listing | None:
    """Without any name that leads out of the folder."""
    try:
        stored = json.loads(path.read_bytes())
        return {
            part: [x for x in stored.get(part, []) if not (Path(x).anchor or ".." in Path(x).parts)]
            for part in ("run", "added", "gone")
        }
    except (OSError, ValueError, TypeError, AttributeError):
        return None


def _make_way(path: Path) -> None:
    """A file that is still there is the user's own."""
    path.parent.mkdir(exist_ok=True)
    if path.exists():
        others = (path.with_stem(f"{path.stem}-yours{number or ''}") for number in count())
        kept = path.rename(next(other for other in others if not other.exists()))
        typer.echo(f"Your own {path.name} is now {kept}.", err=True)
