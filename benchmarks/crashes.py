"""Kill runs at random moments, open every file that each leaves, and resume it.

The case spends most of its time writing: it stores a checkpoint whenever it looks at the clock.
The exit status is 1 if a file does not open, or a resumed run differs from an unbroken one.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))
import kills

CASE = """
[domain]
corners = [[0, 0], [2, 1]]
[time]
end = 12
scheme = "{scheme}"
[mesh]
cells = [16, 8]
degree = 4
[background]
rho = 1
c = 1
[[regions]]
name = "rod"
shape = "circle"
centre = [1.2, 0.5]
radius = 0.3
rho = 2
c = 1.2
[[sources]]
position = [0.4, 0.4]
wavelet = "ricker"
frequency = 0.7
[[receivers]]
line = [[0.2, 0.8], [1.9, 0.3]]
count = 4
[output]
snapshots = {snapshots}
pictures = {pictures}
velocity = true
traces = ["csv", "npz", "specfem"]
checkpoint_minutes = 1e-9
"""
VARIANTS = [
    {"scheme": "taylor", "snapshots": 40, "pictures": "false"},
    {"scheme": "chebyshev", "snapshots": 40, "pictures": "false"},
    {"scheme": "chebyshev", "snapshots": 4, "pictures": "true"},
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, worst, done = np.random.default_rng(options.seed), 0.0, 0
    print("| Scheme | Killed after (s) | Steps in VTK | Checkpoint | Traces differ by |")
    print("| --- | --: | --: | --- | --: |")
    with tempfile.TemporaryDirectory() as scratch:
        case, unbroken, folder = (Path(scratch, name) for name in ("case.toml", "whole", "killed"))
        for k, variant in enumerate(VARIANTS, 1):
            case.write_text(CASE.format(**variant))
            assert kills.command("run", case, "-o", unbroken, "--overwrite") == 0
            shutil.rmtree(folder, ignore_errors=True)
            length = kills.launch(case, folder)
            while done < options.kills * k // len(VARIANTS):
                shutil.rmtree(folder)
                moment = rng.uniform(0, length)
                kills.launch(case, folder, moment.__lt__)
                if '"finished"' in (folder / "run.json").read_text():
                    length = moment  # too late to count
                    continue
                steps, stored = kills.open_all(folder, unbroken), folder / "checkpoint.h5"
                row = f"{variant['scheme']} | {moment:.2f} | {steps} | {stored.exists()}"
                difference = kills.resume(case, folder, unbroken)
                print(f"| {row} | {difference:.0e} |", flush=True)
                worst, done = max(worst, difference), done + 1
    print(f"\nAfter {done} kills every file opened, and the traces differ by at most {worst:.0e}.")
    return int(worst > 1e-10)


if __name__ == "__main__":
    sys.exit(main())
