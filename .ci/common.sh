# What the scripts in this folder share. Source it from the root of the checkout.
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# need COMMAND PACKAGE...: install Debian's packages if the command is missing.
need() {
    command -v "$1" >/dev/null && return
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
    [ "$(id -u)" -eq 0 ] || apt=(sudo "${apt[@]}")
    "${apt[@]}" update
    "${apt[@]}" install --yes --no-install-recommends "${@:2}" >/dev/null
}

# requirements GROUP...: what pyproject.toml lists for `build`, `dependencies` or an extra.
requirements() {
    python3 - "$@" <<'PYTHON'
import sys, tomllib
settings = tomllib.load(open("pyproject.toml", "rb"))
groups = settings["project"]["optional-dependencies"] | {
    "build": settings["build-system"]["requires"],
    "dependencies": settings["project"]["dependencies"],
}
def show(names):
    for name in names:
        for line in groups[name]:
            show(line[8:-1].split(",")) if line.startswith("robstat[") else print(line)
show(sys.argv[1:])
PYTHON
}

# floors GROUP...: the same, pinned to the oldest versions allowed.
floors() { requirements "$@" | sed 's/>=/==/'; }
