"""Run the `sh` and `python` examples of the README and the docs, each page in a folder of its own.

Commands that need a cluster or build the project are in `console` blocks, which are not run.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

from common import ROOT, binary, scratch


def main() -> None:
    environment = os.environ | {"PATH": f"{Path(binary()).parent}:{os.environ['PATH']}"}
    runners = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        examples = re.findall(r"(?ms)^```(sh|python)\n(.*?)^```", page.read_text())
        with scratch() as folder:
            (folder / "datasets").symlink_to(ROOT / "datasets")
            for language, code in examples:
                command = [*runners[language], code.replace("cargo run --release --", "heatbath")]
                done = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
                if done.returncode != 0:
                    sys.exit(f"{page}: this example failed:\n{code}\n{done.stderr.decode()}")
        print(f"{page.name}: {len(examples)} examples ran")


if __name__ == "__main__":
    main()
