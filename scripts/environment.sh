# Sourced by the other scripts: goes to the project's root, and makes and activates .venv.
# Its argument is the extras to install, if any.
cd "$(dirname "${BASH_SOURCE[0]}")/.."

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
