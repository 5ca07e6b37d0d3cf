"""Time of `stochastic uncertainty`, as a whole process, on a fault tree with every event made lognormal.

    python benchmarks/uncertainty.py [TREE]

The default tree is $STOCHASTIC_SHARED/data/aralia/baobab1.xml. `exact` on the same file is timed beside it.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from xml.etree import ElementTree

from timing import DATA


def make_uncertain(source: Path, target: Path) -> None:
    """Each event keeps its mean, and gets an error factor of 3."""
    tree = ElementTree.parse(source)
    for event in tree.iter("define-basic-event"):
        (mean,) = event.findall("float")
        event.remove(mean)
        deviate = ElementTree.SubElement(event, "lognormal-deviate")
        for value in (mean.attrib["value"], "3", "0.95"):
            ElementTree.SubElement(deviate, "float", value=value)
    tree.write(target)


def cpu_of_children() -> float:
    return os.times().children_user + os.times().children_system


def main() -> None:
    source = Path(sys.argv[1] if len(sys.argv) > 1 else DATA / "aralia/baobab1.xml")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, source.name)
        make_uncertain(source, file)
        for arguments, key in ((["exact"], "unreliability"), (["uncertainty", "--trials", "10000"], "mean")):
            began, cpu_before = time.perf_counter(), cpu_of_children()
            command = [sys.executable, "-m", "stochastic", *arguments, str(file), "--json"]
            result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
            wall, cpu = time.perf_counter() - began, cpu_of_children() - cpu_before
            print(f"{' '.join(arguments):28} {wall:6.2f} s, {cpu:6.2f} s of CPU  {key} {result[key]:.6g}")


if __name__ == "__main__":
    main()
