# Sourced by the other scripts. `environment EXTRAS` makes sure that $venv holds rtpsim with those extras.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${RTPSIM_VENV:-$root/.venv}
# Python compiles the few modules that are used, once. To have pip compile them all takes longer than to install them.
unset PYTHONDONTWRITEBYTECODE

find_python() {
    for candidate in ${PYTHON:-python3 python3.11 python3.12 python3.13 python3.14 python}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "rtpsim needs Python 3.11 or later; set PYTHON to one" >&2
    return 1
}

environment() {
    local stamp=$venv/installed-${1:-base} python
    cmp -s "$root/pyproject.toml" "$stamp" && return
    echo "setting up $venv, which takes a minute or two" >&2
    if [ ! -x "$venv/bin/pip" ]; then
        python=$(find_python)
        "$python" -m venv "$venv"
    fi
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile --editable "$root${1:+[$1]}" >&2
    cp "$root/pyproject.toml" "$stamp"
    cp "$root/pyproject.toml" "$venv/installed-base"
}
