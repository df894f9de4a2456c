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
from rod_case import rod_case

OUTPUT = {"velocity": True, "traces": ["csv", "npz", "specfem"], "checkpoint_minutes": 1e-9}
# The scheme, the number of snapshots, and whether they are drawn.
VARIANTS = [("taylor", 40, False), ("chebyshev", 40, False), ("chebyshev", 4, True)]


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
        for k, (scheme, snapshots, pictures) in enumerate(VARIANTS, 1):
            time, mesh = {"end": 12, "scheme": scheme}, {"cells": [16, 8], "degree": 4}
            output = OUTPUT | {"snapshots": snapshots, "pictures": pictures}
            case.write_text(rod_case(time=time, mesh=mesh, output=output))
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
                row = f"{scheme} | {moment:.2f} | {steps} | {stored.exists()}"
                difference = kills.resume(case, folder, unbroken)
                print(f"| {row} | {difference:.0e} |", flush=True)
                worst, done = max(worst, difference), done + 1
    print(f"\nAfter {done} kills every file opened, and the traces differ by at most {worst:.0e}.")
    return int(worst > 1e-10)


if __name__ == "__main__":
    sys.exit(main())
