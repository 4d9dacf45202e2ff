import json
import shutil
import subprocess
import sys
import tomllib
import zipfile

NOT_SOURCES = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
# -S keeps the editable install's import hook out; the dependencies are put back by hand.
FROM_WHEEL = """
import sys
sys.path[1:1] = sys.argv[1:3]
from flowsketch.host import cli
assert cli.__file__.startswith(sys.argv[1])
sys.exit(cli.main(sys.argv[3:]))
"""


def test_the_wheel_holds_only_flowsketch_and_runs_in_any_folder(root, tmp_path):
    shutil.copytree(root, tmp_path / "source", ignore=NOT_SOURCES)
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run([*command, tmp_path / "source"], check=True, capture_output=True)
    shutil.rmtree(tmp_path / "source")
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        names = wheel.namelist()
    assert all(name.startswith(("flowsketch/", "flowsketch-")) for name in names)
    assert {"flowsketch/toolchain/placer/anneal.cpp", "flowsketch/toolchain/lut_map.v"} < {*names}
    folders = tomllib.loads((root / "pyproject.toml").read_text())["tool"]["setuptools"]
    modules = (
        path for each in folders["package-dir"].values() for path in root.glob(f"{each}/**/*.py")
    )
    assert {f"flowsketch/{path.relative_to(root)}" for path in modules} < {*names}

    dependencies = next(path for path in sys.path if path.endswith("site-packages"))
    run = [sys.executable, "-S", "-c", FROM_WHEEL, tmp_path / "site", dependencies]
    done = subprocess.run([*run, "run", "--core=air", "--json"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["cores"]["air"]["heavy_hitters"]
