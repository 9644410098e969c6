"""The denoising experiment of the Chromatic paper: its pictures, and the race of its Figure 5."""

from PIL import Image

from common import arguments, heatbath, sample, scratch, write_csv
from mixing import SAMPLERS, race


def main() -> None:
    options = arguments(__doc__).parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    with scratch() as folder:
        noisy, mean, splashes, counts = (folder / f"{index}.png" for index in range(4))
        heatbath("denoise", "-o", mean, "--noisy", noisy)
        adaptive = ["--sampler", "splash", "--adapt", 2 if options.quick else 20, "--burn-in", 0]
        pictures = ["--splashes", splashes, "--update-counts", counts, "-o", folder / "unused.png"]
        heatbath("denoise", *adaptive, "--sweeps", 1, "--chains", 1, *pictures)
        for name, pair in {"sunset": (noisy, mean), "splashes": (splashes, counts)}.items():
            both = Image.new("L", (408, 200), 255)
            for index, path in enumerate(pair):
                both.paste(Image.open(path), (208 * index, 0))
            both.save(options.out / f"{name}.png")

        model = folder / "denoise.hbg"
        heatbath("generate", "denoise", "--size", 50 if options.quick else 200, "-o", model)
        rows = []
        for name, sampler in SAMPLERS.items():
            summary = sample(model, *sampler, "--chains", 2, "--burn-in", 19, "--sweeps", 1)
            row = {"sampler": name, "sweeps": 20, "seconds": summary["sampling_seconds"]}
            rows.append(row | {"log_weight": summary["chains"][0]["final_log_weight"]})
        write_csv(options.out / "denoise-equal-sweeps.csv", rows)
        race(
            model,
            options.out / "denoise",
            "Denoising",
            ["--chains", 10],
            1 if options.quick else 20,
        )


if __name__ == "__main__":
    main()
