"""The steps of examples/README.md."""

import subprocess
import sys
from pathlib import Path

from relays import PATIENCE

EXAMPLE = [sys.executable, Path(__file__).parents[2] / "examples" / "dds" / "tides.py"]


def test_the_example_reads_what_it_wrote_before_a_restart(relay):
    node = relay("--dds-domain", 0)
    subprocess.run([*EXAMPLE, "write"], check=True, timeout=PATIENCE)
    node.restart()
    node.reaches("example/tides", replayed=3)
    said = subprocess.check_output([*EXAMPLE, "read"], text=True, timeout=PATIENCE)
    assert sorted(line[9:] for line in said.splitlines()) == ["Northquay 2.4 m", "Northquay 2.6 m", "Saltmere 1.9 m"]
    assert node.data("example/tides")[0] == {"harbour": "Northquay", "metres": 2.4}
