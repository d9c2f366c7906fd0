"""What a run or a replay leaves behind, in a folder or in memory."""

import io
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from spillback.estimators.errors import unknown
from spillback.runs.output.folders import as_json, errors_name
from spillback.runs.output.tables import read_table

if TYPE_CHECKING:
    import pandas as pd


class Result:
    """`summary` is what `summary.json` holds. Each table is read when first asked for."""

    def __init__(
        self, summary: dict[str, Any], folder: Path | None, texts: Mapping[str, str] | None = None
    ) -> None:
        self.summary, self.folder, self._texts = summary, folder, texts or {}

    @property
    def metrics(self) -> dict[str, float]:
        metrics: dict[str, float] = self.summary.get("metrics", {})
        return metrics

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        return self.table("estimates.csv")

    @cached_property
    def groups(self) -> "pd.DataFrame":
        """The estimates by lane group."""
        return self.table("groups.csv")

    @cached_property
    def readings(self) -> "pd.DataFrame":
        return self.table("readings.csv")

    @cached_property
    def controls(self) -> "pd.DataFrame":
        return self.table("controls.csv")

    @cached_property
    def scores(self) -> "pd.DataFrame":
        """RMSE, MAE, bias and coverage, for each estimator and quantity."""
        import pandas as pd

        return pd.DataFrame(self.summary.get("scores", []))

    def table(self, name: str) -> "pd.DataFrame":
        """Any of the CSV files, by its name."""
        names = [path.name for path in self.folder.glob("*.csv")] if self.folder else self._texts
        if name not in names:
            raise unknown("table", name, names)
        return read_table(self.folder / name if self.folder else io.StringIO(self._texts[name]))


class RunError(RuntimeError):
    """A run or a replay did not reach its end. `result` holds what was recorded."""

    def __init__(self, result: Result) -> None:
        super().__init__(result.summary["message"])
        self.result = result


class Sheets:
    """The open CSV files of one result: in its folder, or in memory if it has none."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._files: dict[str, IO[str]] = {}
        self._texts: dict[str, str] = {}

    def open(self, name: str) -> IO[str]:
        if self.folder:
            self._files[name] = (self.folder / name).open("w", encoding="utf-8", newline="")
        else:
            self._files[name] = io.StringIO()
        return self._files[name]

    def flush(self) -> None:
        for file in self._files.values():
            file.flush()

    def close(self) -> None:
        while self._files:
            name, file = self._files.popitem()
            if isinstance(file, io.StringIO):
                self._texts[name] = file.getvalue()
            with errors_name(self.folder):
                file.close()

    def result(self, summary: dict[str, Any]) -> Result:
        self.close()
        return Result(as_json(summary), self.folder, self._texts)
