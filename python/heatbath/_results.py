"""What results share: a summary with its verdict, a report, and the way to ArviZ."""

import html
import json
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from ._errors import ConvergenceWarning, warn


class Result:
    summary: dict[str, Any]
    """The keys of the command's `summary.json`."""

    def __init__(self, record: dict[str, Any]) -> None:
        self._record = record
        self.summary = json.loads(record["summary"])

    @property
    def verdict(self) -> str:
        """Whether the result can be trusted, in a line."""
        return str(self.summary["verdict"])

    def report(self) -> str:
        """The command's `report.html`: one self-contained page, with no scripts."""
        return str(self._record["report"])

    def _repr_html_(self) -> str:
        # A frame keeps the page's style out of the notebook.
        return (
            f'<iframe sandbox title="heatbath report" srcdoc="{html.escape(self.report())}" '
            'style="width:100%;height:32em;border:0;resize:vertical"></iframe>'
        )


class ChainResult(Result):
    @property
    def converged(self) -> bool | None:
        """Whether the diagnostics found the run converged. `None` if they cannot tell."""
        converged: bool | None = self.summary["converged"]
        return converged

    def _warn_unless_converged(self) -> None:
        if not self.converged:
            advice = self.summary["advice"]
            warn(self.verdict + (f". Next: {advice}" if advice else ""), ConvergenceWarning)


def html_table(header: Sequence[object], rows: Sequence[Sequence[object]], more: int) -> str:
    """`more` rows are left out."""

    def row(cells: Sequence[object], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in cells)

    rest = [row([f"and {more:,} more"], "td")] if more > 0 else []
    return "".join(
        ["<table>", row(header, "th"), *(row(own, "td") for own in rows), *rest, "</table>"]
    )


def are_arviz_names(names: Sequence[str]) -> bool:
    """Whether each could name a variable there, and they are few enough for that to be of use."""
    are_plain = all(name and "/" not in name and name not in ("chain", "draw") for name in names)
    return are_plain and len(set(names)) == len(names) <= 1000


def inference_data(
    posterior: Mapping[str, NDArray[Any]],
    axes: Mapping[str, tuple[str, Sequence[object]]],
    log_weights: NDArray[Any] | None = None,
) -> Any:
    """Arrays go by chain and draw. `axes` has the name and the labels of any third axis."""
    import arviz

    groups = {"posterior": dict(posterior)}
    if log_weights is not None:
        groups["sample_stats"] = {"lp": log_weights}
    dims = {name: [axis] for name, (axis, _) in axes.items()}
    coords = {axis: list(labels) for axis, labels in axes.values()}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, dims=dims, coords=coords)
    return arviz.from_dict(groups, dims=dims, coords=coords)
