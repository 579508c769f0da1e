# shellcheck shell=bash
# Shared by scripts/demo and scripts/test. Source it from the top of the checkout.

# Installs those of the given "command:package" pairs whose command is missing. A file's path can stand for a command.
need() {
    local pair missing=() as_root=()
    for pair in "$@"; do
        [[ $pair = /* && -e ${pair%%:*} ]] ||
            PATH="$PATH:/usr/sbin" command -v "${pair%%:*}" >/dev/null || missing+=("${pair##*:}")
    done
    python3 -c 'import ensurepip' 2>/dev/null || missing+=(python3-venv)
    [ ${#missing[@]} -gt 0 ] || return 0
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    echo "Installing ${missing[*]}" >&2
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Makes .venv, with the project and one extra. It is done again only when the dependencies have changed.
make_venv() {
    local stamp=".venv/installed-$1"
    cat pyproject.toml constraints.txt | cmp -s - "$stamp" && return 0
    echo "Installing pego-gateway[$1] into .venv" >&2
    [ -x .venv/bin/pip ] || python3 -m venv .venv
    .venv/bin/pip install --quiet --constraint constraints.txt --editable ".[$1]"
    cat pyproject.toml constraints.txt >"$stamp"
}

# Makes .tools/installers, with rattler for conda-forge's programs and uv for the large Python environments.
make_installers() {
    [ -x .tools/installers/bin/uv ] && return 0
    python3 -m venv --clear .tools/installers
    .tools/installers/bin/pip install --quiet "py-rattler>=0.28,<0.29" uv
}

# from_conda_forge FOLDER COMMAND PACKAGE installs a program that Debian 12 lacks into .tools/FOLDER.
from_conda_forge() {
    [ -x ".tools/$1/bin/$2" ] && return 0
    echo "Installing $3 into .tools" >&2
    make_installers
    .tools/installers/bin/python scripts/conda_forge.py ".tools/$1" "$3"
}

# from_debian PACKAGE COMMAND unpacks a package into .tools/PACKAGE. Installing it would also start its service.
from_debian() {
    local folder=.tools/$1 as_root=()
    [ -x "$folder/usr/bin/$2" ] && return 0
    echo "Unpacking $1 into .tools" >&2
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    mkdir -p "$folder"
    (cd "$folder" && apt-get download -qq "$1" && dpkg-deb --extract "$1"_*.deb . && rm "$1"_*.deb)
}

# from_npm FOLDER PACKAGE MAJOR_VERSION installs into .tools/FOLDER.
from_npm() {
    [ -e ".tools/$1/node_modules/$2/package.json" ] && return 0
    echo "Installing $2 into .tools" >&2
    npm install --silent --no-audit --no-fund --no-package-lock --prefix ".tools/$1" "$2@$3"
}

# make_tool_venv FOLDER PYTHON_VERSION FILE [ARGUMENTS] makes .tools/FOLDER, again only when FILE has changed.
# The arguments say what uv installs there.
make_tool_venv() {
    local folder=.tools/$1 version=$2 file=$3
    shift 3
    cmp -s "$file" "$folder/installed" && return 0
    from_conda_forge "python-$version" python "python=$version"
    echo "Installing $folder" >&2
    make_installers
    .tools/installers/bin/uv venv --quiet --clear --no-project --python ".tools/python-$version/bin/python" "$folder"
    .tools/installers/bin/uv pip install --quiet --python "$folder/bin/python" "$@"
    cp "$file" "$folder/installed"
}
