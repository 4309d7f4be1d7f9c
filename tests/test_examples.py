"""The scripts in docs/examples run as a user would run them."""

import subprocess
import sys
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"


def run(script, folder, *arguments):
    command = [sys.executable, "-W", "error", EXAMPLES / script, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_quickstart_finds_the_outliers_and_leaves_no_file(tmp_path):
    output = run("quickstart.py", tmp_path)
    assert "in rows 0, 1, 2, 3, 4, 5, 6, 7, 8, 9" in output
    assert "Robust, by prpe: no predictors" in output
    assert not list(tmp_path.iterdir())


def test_figure_is_a_small_png(tmp_path):
    run("figure.py", tmp_path, "figure.png")
    image = (tmp_path / "figure.png").read_bytes()
    assert image.startswith(b"\x89PNG")
    assert len(image) < 60_000
