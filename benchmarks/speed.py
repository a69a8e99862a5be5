"""Print the tables of docs/performance.md: python benchmarks/speed.py [--fans PATH] [--damask PATH]

It takes over an hour.
"""

import argparse
import subprocess
import sys

from measure import HERE


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fans", metavar="PATH", help="the FANS binary")
    parser.add_argument("--damask", metavar="PATH", help="the DAMASK_grid binary")
    fans, damask = vars(parser.parse_args()).values()
    for name, path in (("FANS", fans), ("DAMASK", damask)):
        if not path:
            print(f"No {name} binary was given (make bench {name}=…), so that is left out.\n", flush=True)
    scripts = [
        ["beam.py"],
        *[["fans.py", fans], ["conduction.py", fans]] * bool(fans),
        *[["against_damask.py", damask]] * bool(damask),
        ["gradient.py"],
        ["release.py"],
        ["against_xpektra.py"],
        ["kernels.py"],
        ["scaling.py"],
        ["memory.py"],
        ["slabs.py"],
    ]
    for name, *arguments in scripts:
        subprocess.run([sys.executable, HERE / name, *arguments], check=True)


if __name__ == "__main__":
    main()
