# Sourced by the other scripts: `environment NAME EXTRAS` makes .venv-NAME and activates it.
cd "$(dirname "${BASH_SOURCE[0]}")/.."

environment() {
  local home=".venv-$1" stamp
  stamp=$(cat pyproject.toml constraints.txt | cksum)$PWD
  if [ "$(cat "$home/installed" 2>/dev/null)" != "$stamp" ]; then
    "${PYTHON:-python3}" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
      { echo "Python 3.11 or later is needed. Set PYTHON to one." >&2; exit 1; }
    echo "Installing into $home; this takes a few minutes, once." >&2
    "${PYTHON:-python3}" -m venv "$home"
    "$home/bin/pip" install --quiet --constraint constraints.txt --editable ".$2"
    echo "$stamp" >"$home/installed"
  fi
  export PATH="$PWD/$home/bin:$PATH"
}
