"""Infer advisedBy on UW-CSE, and score it by the area under the precision-recall curve."""

import numpy as np

from common import arguments, public, read_summary, results, true_probabilities, write_csv


def main() -> None:
    options = arguments(__doc__).parse_args()
    data = public(options.data, "uw-cse")
    inputs = [data / "prog.mln", "--evidence", data / "evidence.db", "--query", data / "query.db"]
    with results("sample", *inputs, "--time", 1 if options.quick else 20) as folder:
        found, summary = true_probabilities(folder), read_summary(folder)
    true = set((data / "labels.db").read_text().split())
    scores = np.array(list(found.values()))
    labels = np.array([atom in true for atom in found])
    # Average precision: for each true atom, the precision among those that score as high.
    area = float(np.mean([labels[scores >= score].mean() for score in scores[labels]]))
    row = {"atoms": len(found), "true_atoms": int(labels.sum()), "area_under_pr_curve": area}
    row |= {key: summary[key] for key in ("sampler", "converged")}
    print(row)
    write_csv(options.out / "uw-cse.csv", [row])


if __name__ == "__main__":
    main()
