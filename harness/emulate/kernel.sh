# Finds the image that the user meant, and the modules that belong to it. Where two could be meant,
# it refuses: a guess could pass a broken KVM.

# warn MESSAGE: the emulated machine's first process passes it on.
warn() {
    printf '%s\0' "$1" >>"$folder/root/job/warnings"
}

are_equal() {
    [ "$(cksum <"$1")" = "$(cksum <"$2")" ]
}

# The boot protocol has the magic HdrS at 0x202, and at 0x20e the place of the version's text.
is_image() {
    [ -f "$1" ] && [ -r "$1" ] && [ "$(tail -c +515 -- "$1" | head -c 4 | tr -d '\0')" = HdrS ]
}

release_of() {
    version_at=$(od -An -tu2 -j 526 -N 2 "$1")
    tail -c +$((version_at + 513)) "$1" | head -c 128 | tr '\0' ' ' | cut -d ' ' -f 1 | head -n 1
}

# image_in FOLDER: sets $image, for a folder into which packages were unpacked. A link is passed
# over, because it may lead to this host's own kernel.
image_in() {
    image=
    for file in "$1"/bzImage "$1"/vmlinuz* "$1"/boot/vmlinuz* "$1"/lib/modules/*/vmlinuz* "$1"/usr/lib/modules/*/vmlinuz*; do
        if [ -L "$file" ] || ! is_image "$file"; then continue; fi
        [ -z "$image" ] || are_equal "$image" "$file" ||
            refuse 2 "--kernel: $1 holds several kernels, such as $image and $file; give one of them"
        image=${image:-$file}
    done
    [ -n "$image" ]
}

default_image() {
    if [ "$machine" = amd-ple ] && image_in "$cache/7@trixie-backports"; then return; fi
    if image_in "$cache/default"; then return; fi
    image=$(find /boot -maxdepth 1 -name 'vmlinuz-*' -readable 2>/dev/null | sort -V | tail -n 1)
    [ -n "$image" ] || image=$(find /lib/modules/ -maxdepth 2 -name vmlinuz -readable 2>/dev/null | sort -V | tail -n 1)
    [ -n "$image" ] || refuse 77 "--emulate found no readable kernel in /boot; install one, such as Debian's \
linux-image-cloud-amd64. Without root, unpack its package with dpkg -x, and give that folder to --kernel"
}

# Sets $image and $release.
choose_image() {
    if [ -z "$kernel" ]; then
        default_image
    elif [ -d "$kernel/arch/x86" ]; then
        image=$kernel/arch/x86/boot/bzImage
    elif [ -d "$kernel" ]; then
        image_in "$(realpath -- "$kernel")" ||
            refuse 2 "--kernel: $kernel holds no readable kernel; give a bzImage, a built tree or unpacked packages"
    else
        image=$kernel
    fi
    if [ ! -f "$image" ] || [ ! -r "$image" ]; then
        refuse 2 "--kernel: cannot read $image; give a bzImage, a built tree or unpacked packages"
    fi
    given=$image
    image=$(realpath -- "$image")
    is_image "$image" || refuse 2 "--kernel: $given is not a bzImage"
    release=$(release_of "$image")
}

# Ubuntu's installed kernels can be read only by root.
may_be_the_image() {
    if [ -r "$1" ]; then are_equal "$1" "$image"; else [ "$(stat -Lc %s "$1")" = "$(stat -c %s "$image")" ]; fi
}

# installed_under ROOT: sets $modules. Two builds can have the same release, so they are this
# image's only if no other image was installed with them.
installed_under() {
    modules=$1/lib/modules/$release
    [ -d "$modules" ] || modules=$1/usr/lib/modules/$release
    [ -d "$modules" ] || return 1
    owner=
    for file in "$1/boot/vmlinuz-$release" "$modules/vmlinuz"; do
        [ -f "$file" ] || continue
        if may_be_the_image "$file"; then return 0; fi
        owner=$file
    done
    [ -z "$owner" ] && return
    warn "the modules in $modules belong to $owner, which is another build, so they were left out"
    return 1
}

has_kvm_module() {
    set -- "$1"/kvm.ko*
    [ -e "$1" ]
}

# Sets $modules to the folder that has this release's modules, or to nothing.
choose_modules() {
    if [ -n "$modules" ]; then
        [ -d "$modules" ] || refuse 2 "--modules: $modules is not a folder"
        given=$(realpath -- "$modules")
        for modules in "$given/lib/modules/$release" "$given/usr/lib/modules/$release" "$given/$release" "$given"; do
            [ ! -d "$modules" ] || return 0
        done
    fi
    beside=${image%/*}
    if [ "$image" != "${image%/arch/x86/boot/bzImage}" ]; then
        modules=${image%/arch/x86/boot/bzImage}
    elif [ -d "$beside/kernel/arch/x86" ] || has_kvm_module "$beside"; then
        modules=$beside
    else
        installed_under "${image%/boot/*}" || installed_under "$beside" || installed_under '' || modules=
    fi
}

is_build_tree() {
    [ -d "$modules/arch/x86/boot" ]
}

# find_files PATTERN PLACE_OR_OPTION...
find_files() {
    pattern=$1
    shift
    find "$@" \( -name "$pattern" -o -name "$pattern.[gx]z" -o -name "$pattern.zst" \) 2>/dev/null | sort | grep .
}

# copies_of NAME: the files that could be this module, as paths from $modules. A build tree also
# holds what was once packaged or installed from it, so only the places where kbuild links count.
copies_of() (
    pattern=$(echo "$1" | sed 's/[-_]/[-_]/g').ko
    cd "$modules" || exit
    if grep -qs "/$pattern\$" modules.builtin; then
        return
    elif is_build_tree; then
        find_files "$pattern" arch/x86 virt drivers crypto || find_files "$pattern" . -maxdepth 1 || true
    else
        find_files "$pattern" . || true
    fi
)

unpack() {
    case $1 in
    *.gz) packages=gzip && need gzip && gzip -dc "$1" ;;
    *.xz) packages=xz-utils && need xz && xz -dc "$1" ;;
    *.zst) packages=zstd && need zstd && zstd -qdc "$1" ;;
    *) cat "$1" ;;
    esac
}

# module_info FILE KEY
module_info() {
    grep -aoE -m 1 "$2=[[:graph:]]*" "$1" | head -n 1 | cut -d = -f 2-
}

# choose_module NAME FILE: unpacks it into FILE, and sets $origin. That is empty if there is no such
# module. A kernel with CONFIG_MODVERSIONS would itself load a module of another release.
choose_module() {
    origin='' stranger=''
    [ -n "$modules" ] || return 0
    copies_of "$1" >"$folder/copies"
    while IFS= read -r copy; do
        copy=$modules/${copy#./}
        unpack "$copy" >"$folder/copy"
        built_for=$(module_info "$folder/copy" vermagic)
        if [ "$built_for" != "$release" ]; then
            stranger="the vermagic of $copy is '$built_for'"
        elif [ -z "$origin" ]; then
            origin=$copy
            mv "$folder/copy" "$2"
        elif ! are_equal "$folder/copy" "$2"; then
            refuse 2 "both $origin and $copy could be the module $1 of Linux $release; remove one, or give --modules"
        fi
    done <"$folder/copies"
    [ -n "$origin" ] || [ -z "$stranger" ] ||
        refuse 2 "the kernel is Linux $release, but $stranger; build the modules too, or give --modules"
}

# "make bzImage" alone leaves the old modules, and they have the right vermagic. A tree that was
# built with O= has a link to its source.
warn_of_unbuilt_edits() (
    [ -n "$modules" ] && is_build_tree && cd "$modules" || exit 0
    built=$image what='the kernel' goal=bzImage
    if [ -n "$(copies_of "kvm-$vendor")" ]; then
        newest=$(find arch/x86/kvm -name '*.ko' -printf '%T@ %p\n' 2>/dev/null | sort -n | tail -n 1)
        built=$modules/${newest#* } what="KVM's modules" goal=modules
    fi
    [ -f "$built" ] || exit 0
    [ ! -d source/arch ] || cd -P source || exit 0
    edited=$(find arch/x86/kvm virt/kvm arch/x86/include/asm/kvm*.h include/linux/kvm*.h -name '*.[chS]' \
        ! -name '*.mod.c' -newer "$built" 2>/dev/null | head -n 1)
    [ -z "$edited" ] || warn "$PWD/$edited is newer than $what, so that edit is not tested; run make $goal"
)
