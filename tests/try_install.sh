#!/bin/sh
# Installs a wheel or a git URL into a new environment, and runs the demo outside the checkout.
# Usage: try_install.sh /full/path/to.whl | git+URL
set -eu
constraints="$(cd "$(dirname "$0")/.." && pwd)/constraints.txt"
place=$(mktemp -d)
trap 'rm -rf "$place"' EXIT
cd "$place"

"${PYTHON:-python3}" -m venv env
env/bin/pip install --quiet --no-compile --constraint "$constraints" torch==2.13.0
env/bin/pip install --quiet --no-compile --constraint "$constraints" "$1"
env/bin/python - <<'PYTHON'
from importlib import metadata

import ies_ml
from ies_ml import bundled

files = [file.parts for file in metadata.files("ies-ml") if file.parts[0] != ".." and "dist-info" not in file.parts[0]]
assert {parts[0] for parts in files} == {"ies_ml"}
assert ("ies_ml", "py.typed") in files
assert bundled.examples() and bundled.models() and bundled.recipes().keys() >= bundled.models().keys()
for name in bundled.models():
    ies_ml.load(name)
PYTHON
env/bin/ies-ml --version
env/bin/ies-ml demo
test -s ies-ml-demo/report.html

# Last, so that the demo shows that Dask is optional.
env/bin/pip install --quiet --no-compile --constraint "$constraints" "ies-ml[cluster]"
env/bin/dask scheduler --help > /dev/null
