"""Reconstruct CORA-1 from a fold and the learned program, and race Chromatic against Splash on it.

Log-weights are relative to the state in which every atom is false.
"""

import re
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from common import arguments, facts, heatbath, public, sample, scratch, true_probabilities
from mixing import race

FIELDS = ("Author", "Title", "Venue")


def similarity(a: set[str], b: set[str]) -> int:
    """20 * ceil(5 * cosine) of two word sets, in integers so that rounding cannot tip it."""
    shared = 25 * len(a & b) ** 2
    return 20 * next(n for n in range(6) if n * n * len(a) * len(b) >= shared)


def atoms(fold: Path) -> Iterator[tuple[bool, str, str, str]]:
    for name in ("facts.db", "queries.db"):
        for sign, *atom in re.findall(r"(!?)(\w+)\((.+),(.+)\)", (fold / name).read_text()):
            yield not sign, atom[0], atom[1].strip(), atom[2].strip()


def build(data: Path, model: Path, fold: str = "S1", transitivity: bool = False) -> dict[str, bool]:
    """Ground the model. Returns the true labels, which no file that heatbath reads contains."""
    labels, evidence = {}, []
    words: dict[str, dict[str, set[str]]] = {field: defaultdict(set) for field in FIELDS}
    for truth, predicate, a, b in atoms(public(data, f"cora/{fold}")):
        if predicate.startswith("Same"):
            labels[f"{predicate}({a},{b})"] = truth
        elif predicate.startswith("HasWord"):
            words[predicate.removeprefix("HasWord")][a].add(b)
        else:
            evidence.append(f"{predicate}({a},{b})")
            words[predicate].setdefault(b, set())
    for field, values in words.items():
        for a in values:
            for b in values:
                level = 100 if a == b else similarity(values[a], values[b])
                evidence.append(f"{field}Score{level}({a},{b})")

    program = public(data, "cora/cora-learned.mln").read_text()
    if not transitivity:
        program = re.sub(r"(?m)^!SameBib.*\.\s*$", "", program)
    # A score that no pair has must still be closed-world.
    program = re.sub(r"(?m)^(?=(Author|Title|Venue)\w*\()", "*", program)
    with scratch() as folder:
        files = [folder / name for name in ("cora.mln", "evidence.db", "query.db")]
        for file, text in zip(
            files, [program, "\n".join(evidence), "\n".join(labels)], strict=True
        ):
            file.write_text(text)
        heatbath("--version")
        start = time.perf_counter()
        heatbath("convert", files[0], model, "--evidence", files[1], "--query", files[2])
        print(f"grounded in {time.perf_counter() - start:.2f} s")
    return labels


def log_weight(model: Path, states: list[bool]) -> float:
    with scratch() as folder:
        pairs = " ".join(f"{variable} {int(state)}" for variable, state in enumerate(states))
        (folder / "state").write_text(f"{len(states)} {pairs}")
        return float(sample(model, "--evidence", folder / "state")["chains"][0]["final_log_weight"])


def f1(labels: dict[str, bool], folder: Path) -> float:
    found = true_probabilities(folder)
    pairs = [(found[atom] > 0.5, truth) for atom, truth in labels.items() if "SameBib" in atom]
    return 2 * sum(a and b for a, b in pairs) / sum(a + b for a, b in pairs)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--fold", default="S1")
    parser.add_argument("--transitivity", action="store_true", help="add the hard clause")
    parser.add_argument("--synthetic", action="store_true", help="use `generate citations`")
    parser.add_argument("--model-only", action="store_true", help="stop after grounding")
    parser.add_argument("--time", type=float, help="seconds for the longest run (default: 20)")
    parser.add_argument("--chains", type=int, default=10)
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    labels: dict[str, bool] = {}
    if options.synthetic:
        stem, title = "citations-synthetic", "Synthetic citations"
        model = options.out / f"{stem}.hbg"
        heatbath("generate", "citations", "-o", model)
    else:
        stem = "cora-transitive" if options.transitivity else "cora"
        title = "CORA-1 (reconstruction)" + " with transitivity" * options.transitivity
        model = options.out / "cora-1.hbg"
        labels = build(options.data, model, options.fold, options.transitivity)
    info = facts("info", model)
    count = info["variables"]
    all_false = log_weight(model, [False] * count)
    print(f"{title}: {count} variables, {info['pairwise_factors']} pairwise factors")
    if not options.transitivity:
        print(
            f"log-weight with all atoms true: {log_weight(model, [True] * count) - all_false:.3f}"
        )
    if options.model_only:
        return

    run = ["--chains", options.chains, *(["--threads", options.threads] * bool(options.threads))]
    seconds = options.time or (1 if options.quick else 20)
    score = (lambda folder: f1(labels, folder)) if labels else None
    race(model, options.out / stem, title, run, seconds, all_false, score)


if __name__ == "__main__":
    main()
