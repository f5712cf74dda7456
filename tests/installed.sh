#!/usr/bin/env bash
# Checks that the last commit, installed from a wheel and from git, runs its demo elsewhere.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
"${PYTHON:-python3}" -m venv venv

git clone --quiet "$checkout" clone
venv/bin/pip wheel --quiet --no-deps --wheel-dir wheels ./clone
rm -rf clone
for source in wheels/*.whl "git+file://$checkout"; do
    venv/bin/pip install --quiet "$source"
    venv/bin/scalclust demo | grep "Labelled 200,000 rows"
    venv/bin/pip uninstall --quiet --yes scalclust
    rm -r scalclust-demo
done
