#!/usr/bin/env bash
# Builds with the flags, linkers and C libraries that people have.
# shellcheck source=tests/cli/trees.sh
. "$(dirname "$0")/trees.sh"

lto=$scratch/lto

build_in() {
    make -s -C "$root" -j "$(nproc)" BUILD="$1" "${@:2}"
}

# Only pv-ticket halts, and only broken breaks, so no other lock can have run in their place.
runs_the_locks_that_are_named() {
    need_kvm
    SPINVISOR=$lto/spinvisor
    exits 1 spinvisor sweep "${kvm[@]}" --lock ticket,pv-ticket,broken --vcpus 4 --spin 0 --hold 2ms --think 0 \
        --duration 200ms --warmup 0 --repeat 1 -o records
    jq -s 'map({(.config.lock): [.status, .result.halts > 0]}) | add' records >out
    holds '. == {"ticket": ["ok", false], "pv-ticket": ["ok", true], "broken": ["violation", false]}'
}

whole_program_under_lto() {
    build_in "$lto" CFLAGS='-O2 -flto=auto'
    runs_the_locks_that_are_named
}

# The linker then puts these two locks elsewhere in the host's registry than in the guest's.
part_of_the_program_under_lto() {
    rm "$lto"/host/guest/locks/{tas,pv_ticket}.o
    build_in "$lto" CFLAGS=-O2 LDFLAGS=-flto=auto
    runs_the_locks_that_are_named
}

model_links_with_lld() {
    copy_tree tree
    build LINUX="$PWD/tree" LDFLAGS=-fuse-ld=lld "$built/spinvisor-model"
    readelf -p .comment "$built/spinvisor-model" | grep LLD
    exits 0 "$built/spinvisor-model" --lock pv-ticket,linux-pv-qspinlock --pcpus 4 --duration 1ms --warmup 0
    holds '.result.ops > 0'
}

musl_is_refused_at_once() {
    exits 2 build_in "$PWD/build" CC=musl-gcc
    has err 'spinvisor needs glibc'
    [ -z "$(find . -name '*.o')" ]
}

check whole_program_under_lto
check part_of_the_program_under_lto
check model_links_with_lld
check musl_is_refused_at_once
finish
