"""A run's folder of results, in which only our own earlier files are ever replaced."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from unilocpro.errors import UserError
from unilocpro.formats.destination import Destination, foreign_file
from unilocpro.formats.models.model_files import DESCRIPTION, WEIGHTS
from unilocpro.formats.own_files import is_own_result
from unilocpro.formats.settings.pipeline_file import read_pipeline
from unilocpro.settings.pipeline import Pipeline
from unilocpro.storage.folder import Folder

_RUN_FILES = ("report.html", "pipeline.yaml", "metrics.json", "predictions.parquet")
_FIGURES = ("truth.", "estimates-", "error-cdf.", "radius-", "loss-", "study-")


class ResultsFolder:
    """`inputs` are the files that the run reads."""

    def __init__(self, folder: Folder, inputs: list[Path]) -> None:
        self.folder, self._inputs, self._kept = folder, inputs, set[str]()
        self._has_results = any(
            (content := self._existing(name)) and is_own_result(name, content, beside_results=False)
            for name in ("metrics.json", "report.html", "trials.parquet")
        )

    def check(self, pipeline: Pipeline, methods: Iterable[str], *, sweep: bool = False) -> None:
        """Refuse now whatever `write` would refuse after the work."""
        # A run of the very file that an earlier one left has nothing to change in it.
        if not sweep and self._is_own_input("pipeline.yaml") and self._describes(pipeline):
            self._kept.add("pipeline.yaml")
        for name in self._names(pipeline, methods, sweep):
            if name not in self._kept:
                self._check(name)
        self.folder.require_writable("results")

    def write(self, name: str, content: bytes) -> None:
        if name not in self._kept:
            self._check(name)
            self.folder.write(name, content)

    def _names(self, pipeline: Pipeline, methods: Iterable[str], sweep: bool) -> Iterator[str]:
        yield from _RUN_FILES
        yield from ["positions.csv"] if pipeline.data else []
        yield from (f"models/{method}/{file}" for method in methods for file in (DESCRIPTION, WEIGHTS))
        studies = [name for name, study in (pipeline.studies or {}).items() if study]
        yield from (f"tables/{name}.{kind}" for name in studies for kind in ("csv", "tex"))
        if studies:
            figures = (self.folder / "figures").names()
            yield from (
                f"figures/{name}" for name in figures if name.startswith(_FIGURES) and name.endswith(".pdf")
            )
        if sweep:
            yield from ("trials.parquet", "best.yaml")
            yield from (
                name
                for name in self.folder.names()
                if name.startswith("objective-by-") and name.endswith(".png")
            )

    def _check(self, name: str) -> None:
        is_ours = partial(is_own_result, name, beside_results=self._has_results)
        if self.folder.is_local:
            Destination(Path(self.folder.path, name), is_ours, self._inputs).check()
        elif (content := self._existing(name)) and not is_ours(content):
            raise foreign_file(f"{self.folder}/{name}")

    def _existing(self, name: str) -> bytes | None:
        try:
            return self.folder.read(name)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise UserError(f"cannot write results to {self.folder}/{name}: {error}") from None

    def _is_own_input(self, name: str) -> bool:
        path = Path(self.folder.path, name)
        is_read = (
            self.folder.is_local
            and path.is_file()
            and any(map(path.samefile, filter(Path.is_file, self._inputs)))
        )
        return is_read and is_own_result(name, path.read_bytes(), beside_results=False)

    def _describes(self, pipeline: Pipeline) -> bool:
        return read_pipeline(str(Path(self.folder.path, "pipeline.yaml")), {}) == pipeline
