"""Sample each UAI problem in a folder, and record its error, verdict and time.

A problem is NAME.uai with its reference NAME.uai.MAR, and perhaps NAME.uai.evid.
"""

import sys
import time
from pathlib import Path

from common import Row, arguments, facts, heatbath, public, read_summary, results, write_csv


def solve(model: Path, options: list[object]) -> Row:
    start = time.perf_counter()
    with results("sample", model, *options) as folder:
        seconds, summary = time.perf_counter() - start, read_summary(folder)
        evidence = Path(f"{model}.evid")
        observed = ["--evidence", evidence] if evidence.exists() else []
        score = facts("score", folder / "marginals.MAR", f"{model}.MAR", *observed)
    row = {"problem": model.stem, "mean_hellinger": score["mean_hellinger"]}
    row |= {key: summary[key] for key in ("converged", "max_rhat", "sampler")}
    return row | {"seconds": round(seconds, 2)}


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="default: uai/ in the data folder")
    parser.add_argument("--time", type=float, default=20)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--sampler", default="auto")
    options = parser.parse_args()
    folder = options.folder or public(options.data, "uai")
    models = [path for path in sorted(folder.glob("*.uai")) if Path(f"{path}.MAR").exists()]
    if not models:
        sys.exit(f"error: {folder} has no NAME.uai with a NAME.uai.MAR")

    heatbath("--version")
    limit = 0.5 if options.quick else options.time
    run = ["--sampler", options.sampler, "--time", limit, "--threads", options.threads]
    rows = []
    for model in models[:: 8 if options.quick else 1]:
        rows.append(solve(model, run))
        print(*(f"{v:.3g}" if isinstance(v, float) else v for v in rows[-1].values()), flush=True)
    write_csv(options.out / f"uai-{options.sampler}.csv", rows)

    def converged(low: float, high: float) -> str:
        within = [row["converged"] is True for row in rows if low <= row["mean_hellinger"] < high]
        return f"{sum(within)} of {len(within)}"

    print(
        f"error at most 0.01: {sum(row['mean_hellinger'] <= 0.01 for row in rows)} of {len(rows)}"
    )
    print(f"called converged: {converged(0, 0.005)} under 0.005, {converged(0.02, 2)} over 0.02")


if __name__ == "__main__":
    main()
