# Set-up that scripts/demo and scripts/test share. Source it; it changes to the project's folder.
# MULTIFOCUS_PYTHON picks the interpreter, and MULTIFOCUS_VENV the environment's folder.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit 1
VENV="${MULTIFOCUS_VENV:-.venv}"
PYTHON="$VENV/bin/python"
case "$OSTYPE" in msys* | cygwin*) PYTHON="$VENV/Scripts/python.exe" ;; esac

# What Qt and OpenGL need on Debian and Ubuntu, and a virtual screen.
SYSTEM_PACKAGES="xvfb xauth libgl1 libegl1 libgl1-mesa-dri libglx-mesa0 libglib2.0-0 libfontconfig1
    libdbus-1-3 libx11-xcb1 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-image0
    libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-xfixes0
    libxcb-xinerama0 fonts-dejavu-core"

has_display() {
    [[ "$OSTYPE" != linux* || -n "${DISPLAY:-}${WAYLAND_DISPLAY:-}" ]]
}

find_python() {
    local candidate
    for candidate in ${MULTIFOCUS_PYTHON:-python3 python python3.13 python3.12 python3.11}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "Python 3.11 or newer is needed. Install it, or name it in MULTIFOCUS_PYTHON." >&2
    return 1
}

# Install Debian packages if we may, and otherwise print the command.
apt_install() {
    local as_root=()
    if [[ $(id -u) != 0 ]]; then
        if ! sudo -n true 2>/dev/null; then
            echo "Some system packages are missing. Run this, then start again:" >&2
            echo "    sudo apt-get update && sudo apt-get install $*" >&2
            return 1
        fi
        as_root=(sudo)
    fi
    echo "Installing system packages: $*"
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$@" >/dev/null
}

install_system_packages() {
    command -v dpkg-query >/dev/null || return 0
    local installed package missing=()
    # Newer releases rename some packages, and list the old name under Provides.
    installed=$(dpkg-query -W -f '${db:Status-Abbrev} ${Package} ${Provides}\n' | grep '^ii' | tr ' ,' '\n')
    for package in $SYSTEM_PACKAGES "$@"; do
        if has_display && [[ $package == xvfb || $package == xauth ]]; then continue; fi
        grep -qxF "$package" <<<"$installed" || missing+=("$package")
    done
    if ((${#missing[@]})); then apt_install "${missing[@]}"; fi
}

# install_project EXTRAS: make the environment if need be, and install unless nothing has changed.
install_project() {
    local python stamp="$VENV/installed-$1"
    if ! "$PYTHON" -m pip --version >/dev/null 2>&1; then
        python=$(find_python) || return 1
        if ! "$python" -c 'import ensurepip' 2>/dev/null && command -v apt-get >/dev/null; then
            apt_install python3-venv || return 1
        fi
        "$python" -m venv "$VENV" || return 1
    fi
    if ! cat pyproject.toml napari.yaml | cmp -s - "$stamp"; then
        echo "Installing into $VENV. The first time, this takes a few minutes."
        "$PYTHON" -m pip install --quiet --disable-pip-version-check --editable ".[$1]" || return 1
        cat pyproject.toml napari.yaml >"$stamp"
    fi
}
