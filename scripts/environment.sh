# Sourced by the other scripts: makes .venv in the project's root, and activates it.
# Its argument is the extras to install, if any.
pushd "$(dirname "${BASH_SOURCE[0]}")/.." >/dev/null

if [ ! -x .venv/bin/pip ]; then
  for python in ${PYTHON:-} python3 python3.13 python3.12 python3.11 python ""; do
    [ -n "$python" ] || { echo "Python 3.11 or later is needed. Set PYTHON to choose one." >&2; exit 2; }
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
  done
  "$python" -m venv .venv
fi

stamp=".venv/installed-${1:-base}"
if ! cmp -s pyproject.toml "$stamp"; then
  echo "Installing into .venv" >&2
  .venv/bin/python -m pip install --quiet --disable-pip-version-check --editable ".${1:+[$1]}" >&2
  cp pyproject.toml "$stamp"
fi
export PATH="$PWD/.venv/bin:$PATH"
popd >/dev/null
