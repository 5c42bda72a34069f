# Shared by the scripts in this folder.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

if [ -z "${PKF_DATA:-}" ] && [ -d "$root/../shared/data" ]; then
  export PKF_DATA="$root/../shared/data"
fi

# Compile only the modules that get imported, and each just once.
export PIP_COMPILE=0
unset PYTHONDONTWRITEBYTECODE

# The README's one-line command that runs the given program.
readme_line() {
  grep -m 1 "^python3 -m venv .*/$1" "$root/README.md"
}

copy_project() {
  mkdir "$work/$1"
  git -C "$root" ls-files -z --cached --others --exclude-standard |
    tar -C "$root" --null --ignore-failed-read -T - -cf - | tar -C "$work/$1" -xf -
}

# The folder whose python3 is the given version: from pyenv, or else from PATH.
python_folder() {
  local candidate
  for candidate in "${PYENV_ROOT:-$HOME/.pyenv}/versions/$1".*/bin/python3 "python$1"; do
    if "$candidate" -c "import os, sys; print(os.path.dirname(sys.executable))" 2>/dev/null; then
      return
    fi
  done
  echo "Python $1 was not found." >&2
  kill $$
}

readme_tests() {
  copy_project "$1"
  (cd "$work/$1" && PATH="$(python_folder "$1"):$PATH" bash -c "$(readme_line pytest)")
}

# For the report's tests, in a Debian container. Elsewhere they use what is there, or are skipped.
install_chromium() {
  if ! command -v chromedriver >/dev/null && [ "$(id -u)" = 0 ] && [ -f /etc/debian_version ]; then
    (apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq \
      --no-install-recommends chromium chromium-driver) >/dev/null || echo "Chromium was not installed."
  fi
}

# Run commands side by side, print their output one after the other, and fail if any did.
together() {
  local commands=("$@") jobs=() failed=0 i
  for i in "${!commands[@]}"; do
    (${commands[i]}) >"$work/$i.log" 2>&1 &
    jobs+=($!)
  done
  for i in "${!commands[@]}"; do
    if wait "${jobs[i]}"; then outcome=passed; else outcome=FAILED failed=1; fi
    echo "=== ${commands[i]}: $outcome"
    grep -v -E "^ *(Collecting|Downloading|Using cached|Obtaining|Processing|Looking in|Requirement already|━|WARNING: Location)" "$work/$i.log" || true
  done
  return $failed
}
