# Packs the emulated machine's files: KVM's modules, and our programs with their libraries.
root=$folder/root

# Adds a module after those that it depends on. One that is not found is taken to be built in.
add_module() (
    file=$folder/$1.ko
    [ ! -e "$file" ] || exit 0
    choose_module "$1" "$file"
    [ -n "$origin" ] || exit 0
    for dependency in $(module_info "$file" depends | tr ,_ ' -'); do
        add_module "$dependency"
    done
    number=$(find "$root/modules" -name '*.ko' | wc -l)
    packed=$root/modules/$((100 + number))-$1.ko
    cp "$file" "$packed"
    printf %s "$origin" >"$packed.origin"
)

# add_program FILE NAME, with its libraries. The loader alone must keep its path. ldd has to run the
# program's loader on the original, because the copy may be on a file system that is mounted noexec.
add_program() {
    install -m 755 "$1" "$root/bin/$2"
    ldd "$1" >"$folder/libraries" 2>/dev/null || return 0 # a script, or a static program
    while read -r name rest; do
        path=${rest#=> }
        case $name:$rest in
        *:'=> not found') refuse 77 "--emulate cannot find $name, which $2 needs" ;;
        /*) install -D "$name" "$root$name" ;;
        *:'=> '*) cp -f "${path% (0x*}" "$root/lib/$name" ;;
        esac
    done <"$folder/libraries"
}

pack_initramfs() {
    mkdir "$root/bin" "$root/lib" "$root/modules" "$root/tmp"
    chmod 1777 "$root/tmp"
    printf 'kernel: %s (Linux %s)\0' "$image" "$release" >"$root/job/loaded"
    add_module "kvm-$vendor"
    find "$root/modules" -name '*.ko' | sort | tr '\n' '\0' | xargs -0 cat "$image" | cksum >"$root/job/checksum"
    add_program "$self" spinvisor
    ln "$root/bin/spinvisor" "$root/spinvisor-init" # which stays, if another program takes that name
    for program; do
        add_program "$program" "${program##*/}"
    done
    chmod -R a+rX "$root"
    (cd "$root" && find . | cpio --quiet -o -H newc -R 0:0 -C 65536) >"$folder/initramfs"
}
