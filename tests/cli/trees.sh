# shellcheck shell=bash
# What the tests of Linux's own locks share: trees from the cache, and builds with them.
# shellcheck source=tests/cli/common.sh
. "$(dirname "${BASH_SOURCE[0]}")/common.sh"

unset MAKEFLAGS MFLAGS MAKELEVEL BUILD LINUX{,_BASE}{,_CONFIG,_GLUE}
cache=${XDG_CACHE_HOME:-$HOME/.cache}/spinvisor
built=$scratch/build
SPINVISOR=$built/spinvisor

# The release's own source, and the newest. make full adds more.
sources=(source source-7@trixie-backports)
[ -z "${TEST_FULL-}" ] || sources+=(source-6.1@bookworm source-6.12@trixie source-7@forky)

# copy_tree FOLDER [SOURCE]
copy_tree() {
    [ -d "$cache/${2-source}" ] || skip "make setup has cached no ${2-source}"
    cp -a "$cache/${2-source}" "$1"
}

# edit FILE SED_SCRIPT: in the copy named tree. It fails unless exactly one line changes.
edit() {
    cp "tree/kernel/locking/$1" unedited
    sed -i "$2" "tree/kernel/locking/$1"
    [ "$(diff unedited "tree/kernel/locking/$1" | grep -c '^<')" = 1 ]
}

# build MAKE_ARGUMENT...: into $built, with the objects that the tests' own build already has.
build() {
    make -s -C "$root" -j "${jobs-2}" BUILD="$built" OBJECTS="$BUILT" "$@"
}
