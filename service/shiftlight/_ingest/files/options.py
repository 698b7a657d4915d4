"""The settings for reading files."""

from dataclasses import dataclass
from typing import Literal

from shiftlight._errors import SettingsError
from shiftlight._options import option


@dataclass(frozen=True, slots=True)
class FileOptions:
    stream_column: str | None = option(None, "as --stream-by, for one column that must be there")
    include: tuple[str, ...] = option((), "read only these columns (a name or a glob)")
    exclude: tuple[str, ...] = option((), "leave out these columns (a name or a glob)")
    delimiter: str | None = option(None, "what separates cells: one character, tab or space (default: recognised)")
    decimal: Literal["auto", "point", "comma"] = option("auto", "the decimal mark")
    date_order: Literal["auto", "dmy", "mdy"] = option("auto", "how to read a date such as 01/02/2026")
    header_line: int | None = option(None, "line that names the columns, or 0 for none (default: recognised)")
    sheet: str | None = option(None, "the sheet of a workbook (default: the first that holds a table)")

    def __post_init__(self) -> None:
        if self.delimiter not in (None, "tab", "space", r"\t") and (
            len(self.delimiter or "") != 1 or self.delimiter in ('"', "\n", "\r")
        ):
            raise SettingsError(f"delimiter is {self.delimiter!r}; expected one character, tab or space")
        if self.header_line is not None and self.header_line < 0:
            raise SettingsError(f"header_line is {self.header_line}; expected a line number, or 0 for none")


@dataclass(frozen=True, slots=True)
class HistoryOptions:
    prometheus: str | None = option(None, "URL of a Prometheus to read in place of files, perhaps with USER:PASSWORD@")
    prometheus_token: str | None = option(None, "a bearer token for it; better set as SHIFTLIGHT_PROMETHEUS_TOKEN")
    query: str | None = option(None, 'the series to read, in PromQL, such as {job="node"}')
    since: str | None = option(None, "how far back to read, such as 14d")
    until: str | None = option(None, "the time at which to stop (default: now)")
    step: str | None = option(None, "time between rows (default: a selector's own samples, else 1m)")
