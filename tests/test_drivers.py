import csv
import json

import launch
import pytest

DRIVERS = launch.ROOT / "drivers"


@pytest.mark.parametrize(
    "driver, arguments, name, column, bound",
    [
        ("polynomial", ["--n", 6, 8], "polynomial", "pressure_rms", 1e-8),
        ("convergence", ["--n", 8, 10], "convergence", "velocity_rms", 2e-3),
        ("time_to_accuracy", ["--n", 8, 10], "time_to_accuracy", "velocity_rms", 2e-3),
        ("sphere", ["--n", 16], "sphere", "velocity_rms", 0.4),
        ("scaling", ["weak", "--n", 10, "--ranks", 1, 2], "weak", "balance", 1.05),
        ("scaling", ["strong", "--n", 12, "--ranks", 1, 2], "strong", "iterations", 30),
        ("tolerance", ["--only", "Couette"], "tolerance", "error", 0.01),
    ],
)
def test_a_study_gives_its_table_and_plot(mpi, tmp_path, driver, arguments, name, column, bound):
    done = launch.python(DRIVERS / f"{driver}.py", "-o", tmp_path, *arguments)
    assert done.returncode == 0, done.stderr
    values = [
        float(row[column])
        for row in csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines())
    ]
    assert len(values) > 1 and max(values) < bound and (tmp_path / f"{name}.png").exists()


def test_the_demo_leaves_a_nearly_symmetric_tensor(tmp_path):
    assert launch.python(DRIVERS / "demo.py", tmp_path).returncode == 0
    k = json.loads((tmp_path / "summary.json").read_text())["permeability"]
    assert abs(k[0][1] - k[1][0]) < 0.01 * k[0][0] and (tmp_path / "grid.vtu").exists()
