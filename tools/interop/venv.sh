# shellcheck shell=bash
# Sourced from the top of the repository: puts the pinned Python tools on PATH, installing them if need be.
venv=${ESGW_VENV:-$PWD/target/venv}
if ! cmp -s tools/interop/requirements.txt "$venv/requirements.txt"; then
    python3 -m venv "$venv"
    "$venv/bin/pip" install --quiet --disable-pip-version-check -r tools/interop/requirements.txt
    cp tools/interop/requirements.txt "$venv/"
fi
export PATH="$venv/bin:$PATH"
