# make help lists the targets.

VERSION := 1.0.0
BUILD ?= build
PREFIX ?= /usr/local
CFLAGS ?= -O2 -g
NASM ?= nasm

# V=1 shows each command.
MAKEFLAGS += --no-print-directory $(if $(V),,--silent)
# One goal is built in parallel. Several run in turn, so that a demo or a benchmark has the CPUs.
ifeq ($(MAKELEVEL)$(word 2,$(filter-out setup,$(MAKECMDGOALS))),0)
MAKEFLAGS += -j$(shell nproc)
endif

# Locks and workloads from outside guest/, such as the tests' planted faults.
EXTRA_SOURCES ?=
# A build that differs from another only in those can share its objects.
OBJECTS := $(BUILD)

WARNINGS := -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wundef -Wformat=2
STRICT := $(WARNINGS) -Werror -Wconversion -Wsign-conversion -Wcast-qual -Wvla \
	-Wfloat-equal -Wwrite-strings -Wold-style-definition -Wredundant-decls -Wnull-dereference

# Locks read one word at several widths, which strict aliasing would forbid.
LANGUAGE := -std=gnu11 -I. -D_GNU_SOURCE -DSPINVISOR_VERSION='"$(VERSION)"' -fno-strict-aliasing
HOST_FLAGS = $(LANGUAGE) $(WARNINGS) -pthread -ffunction-sections $(CPPFLAGS) $(CFLAGS) $(SANITIZE)
LIBS := -ljansson -lm

# The guest takes no flags from the user: it has no C library, no FPU state, and interrupts that
# would trample a red zone. Its locks are optimised alike in every build.
GUEST_FLAGS := $(LANGUAGE) $(WARNINGS) -O2 -g -ffreestanding -fno-pic -fno-pie -fno-stack-protector \
	-fno-asynchronous-unwind-tables -fcf-protection=none -mno-red-zone -mgeneral-regs-only

LOCKS := $(sort $(wildcard guest/locks/*.c guest/locks/*/*.c))
PORTABLE := $(filter-out guest/bare.c,$(wildcard guest/*.c)) $(LOCKS) \
	$(sort $(wildcard guest/workloads/*.c)) $(EXTRA_SOURCES)
CLI := $(wildcard harness/cli/*.c)
MODEL := $(wildcard harness/model/*.c)
CHECKS := $(sort $(wildcard harness/smoke/checks/*.c))
LIBRARY := $(wildcard hypercalls/*.c vmm/*.c) $(filter-out $(CLI) $(MODEL),$(wildcard harness/*/*.c)) $(CHECKS) $(PORTABLE)
GUEST := guest/bare.c $(PORTABLE) harness/measure/trial.c $(CHECKS) harness/torture/guest.c

# In "make -j setup test", nothing is compiled until the packages are there.
READY := glibc

.DEFAULT_GOAL := all
include guest/linux/rules.mk

host = $(1:%.c=$(OBJECTS)/host/%.o)
GUEST_OBJECTS := $(OBJECTS)/guest/entry.o $(GUEST:%.c=$(OBJECTS)/guest/%.o) $(call linux,guest)
LIBRARY_OBJECTS := $(call host,$(LIBRARY)) $(call linux,host) $(BUILD)/embedded.o

.DELETE_ON_ERROR:
.SUFFIXES:

all: $(BUILD)/spinvisor ## build build/spinvisor

# With musl it would not compile, and musl's sched_setscheduler does nothing.
glibc: | $(filter setup,$(MAKECMDGOALS))
	macros=$$($(CC) $(CPPFLAGS) -E -dM -include limits.h -x c /dev/null) && case $$macros in *'define __GLIBC__ '*) ;; *) \
		echo "spinvisor needs glibc, and $(CC) has another C library. Run make static on a host with glibc: that file runs anywhere." >&2; \
		exit 1 ;; esac

# Changes when the list of sources does, so that a deleted lock leaves the program too.
$(BUILD)/sources: FORCE | $(READY)
	mkdir -p $(@D)
	echo '$(LIBRARY) $(LINUX_LOCKS)' | cmp -s - $@ || echo '$(LIBRARY) $(LINUX_LOCKS)' >$@

$(OBJECTS)/guest/%.o: %.c Makefile | $(READY)
	mkdir -p $(@D)
	$(CC) $(GUEST_FLAGS) -MMD -MP -c $< -o $@

$(OBJECTS)/guest/abi.inc: hypercalls/abi.h
	mkdir -p $(@D)
	sed -n 's/^#define \(ABI_[A-Z0-9_]*\) \([0-9a-fx]*\).*/%define \1 \2/p' $< >$@

$(OBJECTS)/guest/entry.o: guest/entry.asm $(OBJECTS)/guest/abi.inc | $(READY)
	$(NASM) -f elf64 -I $(OBJECTS)/guest/ $< -o $@

$(BUILD)/guest.elf: guest/image.ld $(GUEST_OBJECTS) $(BUILD)/sources
	$(LD) -T $< $(GUEST_OBJECTS) -o $@

$(BUILD)/guest.bin: $(BUILD)/guest.elf
	objcopy -O binary $< $@

$(OBJECTS)/host/%.o: %.c Makefile | $(READY)
	mkdir -p $(@D)
	$(CC) $(HOST_FLAGS) -MMD -MP -c $< -o $@

$(BUILD)/embedded.o: harness/base/embedded.asm $(BUILD)/guest.bin $(wildcard harness/emulate/*.sh)
	mkdir -p $(@D)
	$(NASM) -f elf64 -I $(BUILD)/ $< -o $@

$(BUILD)/spinvisor: $(call host,$(CLI)) $(LIBRARY_OBJECTS)
	$(CC) $(HOST_FLAGS) $(LDFLAGS) $^ $(LIBS) -o $@
	echo "built $@"

$(BUILD)/spinvisor-static: $(call host,$(CLI)) $(LIBRARY_OBJECTS)
	$(CC) $(HOST_FLAGS) $(LDFLAGS) -static -s $^ $(LIBS) -o $@

static: $(BUILD)/spinvisor-static ## build one file that runs on any x86-64 Linux

# The model is the harness with another back end. It has the guest's code compiled with hooks on its
# shared accesses, as the explorer has.

HOOKED := -DPLATFORM_HEADER='"harness/model/hooks.h"'
REAL_BACKENDS := $(addprefix harness/session/,vms.c native.c supervise.c runner.c pause.c)
MODEL_HARNESS := $(filter-out $(PORTABLE) $(REAL_BACKENDS) harness/smoke/% harness/torture/%,$(LIBRARY)) harness/cli/arguments.c
hooked = $(1:%.c=$(OBJECTS)/hooked/%.o) $(OBJECTS)/hooked/switch.o $(call linux,hooked)

$(OBJECTS)/hooked/%.o: %.c Makefile | $(READY)
	mkdir -p $(@D)
	$(CC) $(HOST_FLAGS) $(HOOKED) -MMD -MP -c $< -o $@

$(OBJECTS)/hooked/switch.o: harness/model/switch.asm | $(READY)
	mkdir -p $(@D)
	$(NASM) -f elf64 $< -o $@

$(BUILD)/spinvisor-model: $(call hooked,$(MODEL) $(PORTABLE)) $(call host,$(MODEL_HARNESS)) $(BUILD)/sources
	$(CC) $(HOST_FLAGS) $(LDFLAGS) -Wl,--gc-sections $(filter %.o,$^) $(LIBS) -o $@
	echo "built $@"

model: all $(BUILD)/spinvisor-model ## build build/spinvisor-model, which simulates hosts of up to 256 pCPUs

# What each goal needs. "make setup" alone covers the build and the tests.

QEMU := qemu-system-x86 cpio xz-utils
BOCHS := bochs bochs-term bochsbios vgabios isolinux syslinux-common xorriso
NO_KVM := $(shell [ -w "$${SPINVISOR_KVM:-/dev/kvm}" ] || echo yes)

PACKAGES_all := gcc libc6-dev binutils nasm libjansson-dev
PACKAGES_demo := $(if $(NO_KVM),$(QEMU))
PACKAGES_explore := check pkg-config
PACKAGES_deb := dpkg-dev
PACKAGES_lab := $(PACKAGES_explore) $(QEMU) $(BOCHS) busybox-static jq perl linux-perf
PACKAGES_test := $(PACKAGES_lab) $(PACKAGES_deb) clang libclang-rt-dev libxml2-utils gnuplot-nox \
	parallel man-db bsdutils zstd procps lld musl-tools debian-archive-keyring
PACKAGES_lint := $(PACKAGES_explore) clang clang-format clang-tidy shellcheck libck-dev xz-utils
PACKAGES_faults := $(PACKAGES_explore) $(QEMU) $(BOCHS) busybox-static libelf1 python3
PACKAGES_kernels := $(QEMU) $(BOCHS) busybox-static debian-archive-keyring
PACKAGES_full := $(PACKAGES_test) $(PACKAGES_faults) mmdebstrap
PACKAGES_distros := debootstrap debian-archive-keyring
PACKAGES_bench := $(QEMU) $(BOCHS) libck-dev busybox-static jq gnuplot-nox debian-archive-keyring

KERNELS_demo := $(if $(NO_KVM),default)
KERNELS_test := default 7@trixie-backports source source-7@trixie-backports
KERNELS_lint := source
KERNELS_lab := $(if $(KERNEL),,default 6.12 6.18@trixie-backports 7@trixie-backports)
KERNELS_faults := 6.12+source
KERNELS_full := $(KERNELS_test) 6.12+source 6.18@trixie-backports source-6.1@bookworm source-6.12@trixie source-7@forky
KERNELS_bench := default 6.12@trixie 7@trixie-backports source-7@trixie-backports

TOOLS_test := promtool
TOOLS_full := promtool

needs = $(sort $(foreach goal,all $(or $(filter-out setup,$(MAKECMDGOALS)),$(FOR),test),$($1_$(goal))))

setup: ## install the packages, and cache the kernels, that the other goals on this command line or in FOR= lack
	.packaging/setup $(call needs,PACKAGES)
	$(if $(filter bochs,$(call needs,PACKAGES)),.packaging/bochs)
	$(if $(call needs,KERNELS),.packaging/kernel $(call needs,KERNELS))
	$(if $(call needs,TOOLS),.packaging/promtool)
	$(if $(filter mmdebstrap,$(call needs,PACKAGES)),.packaging/systemd bookworm trixie)

DEMO := sweep --lock ticket,tas,pv-ticket,preemptable,pv-preemptable --ratio 1,2,4
DEMO_LENGTH ?= --repeat 6 --duration 150ms --warmup 40ms
EMULATED_DEMO_LENGTH ?= --repeat 3 --duration 300ms --warmup 40ms

demo: $(BUILD)/spinvisor ## compare five locks at ratios 1, 2 and 4
	if $< probe >/dev/null; then exec $< $(DEMO) $(DEMO_LENGTH); fi; \
	echo "Without KVM, the demo has two parts. Times come from host threads, with no VM:"; \
	$< $(DEMO) $(DEMO_LENGTH) --native || exit; \
	printf '\nHalts, kicks and exits come from the real guest, on KVM under an emulator:\n'; \
	$< $(DEMO) $(EMULATED_DEMO_LENGTH) --emulate --exit-reasons off || [ $$? -eq 77 ]

# Installing and packaging.

ROOT = $(DESTDIR)$(PREFIX)

$(BUILD)/spinvisor.1: .packaging/manual $(BUILD)/spinvisor
	$^ >$@

install: model $(BUILD)/spinvisor.1 ## install under DESTDIR and PREFIX
	install -D -t "$(ROOT)/bin" $(BUILD)/spinvisor $(BUILD)/spinvisor-model
	install -D -m 644 $(BUILD)/spinvisor.1 "$(ROOT)/share/man/man1/spinvisor.1"
	install -D -m 644 .packaging/completion.bash "$(ROOT)/share/bash-completion/completions/spinvisor"
	install -D -m 644 -t "$(ROOT)/share/doc/spinvisor" README.md
	install -D -m 644 -t "$(ROOT)/share/doc/spinvisor/docs" docs/*
	echo "installed $(ROOT)/bin/spinvisor"

uninstall: ## remove what install put there
	rm -f "$(ROOT)/bin/spinvisor" "$(ROOT)/bin/spinvisor-model" "$(ROOT)/share/man/man1/spinvisor.1" \
		"$(ROOT)/share/bash-completion/completions/spinvisor"
	rm -rf "$(ROOT)/share/doc/spinvisor"

dist: ## pack the sources into a tar.gz
	mkdir -p $(BUILD)
	tar -czf $(BUILD)/spinvisor-$(VERSION).tar.gz --sort=name --owner=0 --group=0 \
		--transform 's,^,spinvisor-$(VERSION)/,' Makefile README.md .ci .clang-format .clang-tidy \
		.gitignore .packaging docs guest harness hypercalls tests vmm
	echo "built $(BUILD)/spinvisor-$(VERSION).tar.gz"

deb: model $(BUILD)/spinvisor.1 ## build a Debian package
	rm -rf $(BUILD)/stage
	$(MAKE) install DESTDIR=$(BUILD)/stage PREFIX=/usr >/dev/null
	.packaging/deb $(BUILD)/stage $(VERSION) $(BUILD)

# The tests. Each variant of their programs is this Makefile again, with a build folder of its own.

PLANTED := EXTRA_SOURCES='$(EXTRA_SOURCES) tests/planted/locks.c tests/planted/workloads.c tests/planted/programs.c'
SANITIZERS := -O1 -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
WRAP := -Wl,--wrap=latch_kick,--wrap=latch_halt,--wrap=latch_yield,--wrap=vcpu_run,--wrap=session_judge \
	-Wl,--wrap=measure,--wrap=kvm_ioctl,--wrap=kvm_extension,--wrap=host_describe
TEST_FLAGS = $(HOST_FLAGS) -Wno-missing-field-initializers -Wno-format-nonliteral
CHECK_LIBS = $(shell pkg-config --libs check)
EXPLORER := $(wildcard tests/explorer/*.c) tests/support/suite.c tests/planted/locks.c guest/registry.c \
	harness/model/plain.c $(LOCKS) $(EXTRA_SOURCES)

$(OBJECTS)/host/tests/%.o: tests/%.c Makefile | $(READY)
	mkdir -p $(@D)
	$(CC) $(TEST_FLAGS) -MMD -MP -c $< -o $@

$(OBJECTS)/hooked/tests/%.o: tests/%.c Makefile | $(READY)
	mkdir -p $(@D)
	$(CC) $(TEST_FLAGS) $(HOOKED) -Wno-unused-parameter -MMD -MP -c $< -o $@

$(BUILD)/explorer: $(call hooked,$(EXPLORER))
$(BUILD)/explorer-coverage: $(subst .hooked.o,.hooked.covered.o,$(call hooked,$(EXPLORER)))
$(BUILD)/explorer $(BUILD)/explorer-coverage: $(BUILD)/sources
	$(CC) $(TEST_FLAGS) $(LDFLAGS) $(filter %.o,$^) $(CHECK_LIBS) -o $@

$(BUILD)/unit: $(call host,$(wildcard tests/unit/*.c) tests/support/suite.c tests/planted/host.c) $(LIBRARY_OBJECTS)
	$(CC) $(HOST_FLAGS) $(LDFLAGS) $(WRAP) $^ $(CHECK_LIBS) $(LIBS) -o $@

$(BUILD)/planted: $(call host,$(CLI) tests/planted/host.c) $(LIBRARY_OBJECTS)
	$(CC) $(HOST_FLAGS) $(LDFLAGS) $(WRAP) $^ $(LIBS) -o $@

$(BUILD)/fuzzer: $(call host,tests/fuzz/fuzzer.c) $(LIBRARY_OBJECTS)
	$(CC) $(HOST_FLAGS) $(LDFLAGS) -fsanitize=fuzzer $^ $(LIBS) -o $@

$(BUILD)/inside: $(call host,tests/lab/inside.c) $(LIBRARY_OBJECTS)
	$(CC) $(HOST_FLAGS) $(LDFLAGS) $^ $(LIBS) -o $@

$(BUILD)/probes: $(call host,tests/bench/probes.c) $(LIBRARY_OBJECTS)
	$(CC) $(HOST_FLAGS) $(LDFLAGS) $^ $(LIBS) -o $@

$(BUILD)/bare: $(call host,tests/bench/bare.c)
	$(CC) $(HOST_FLAGS) $(LDFLAGS) $^ -o $@

# As its readers will build it, with none of our flags or headers.
$(BUILD)/lost-kick: docs/lost-kick.c | $(READY)
	mkdir -p $(@D)
	$(CC) $(WARNINGS) $< -o $@

plain-tests: all
	$(MAKE) BUILD=$(BUILD)/test OBJECTS=$(BUILD) $(PLANTED) $(BUILD)/test/unit $(BUILD)/test/planted

sanitized-tests: | $(READY)
	$(MAKE) BUILD=$(BUILD)/asan $(PLANTED) SANITIZE='$(SANITIZERS)' $(BUILD)/asan/unit $(BUILD)/asan/planted

fuzzed-tests: | $(READY)
	$(MAKE) BUILD=$(BUILD)/fuzz CC=clang SANITIZE='$(SANITIZERS) -fsanitize=fuzzer-no-link' $(BUILD)/fuzz/fuzzer

test: all plain-tests sanitized-tests fuzzed-tests $(BUILD)/explorer $(BUILD)/spinvisor-model $(BUILD)/inside ## run the tests
	tests/run $(BUILD)

# The lines that ran are told for Linux's locks: for LOCK, or else for both of the first tree.
COVERED_LOCKS := $(filter $(LINUX_LOCKS),$(or $(LOCK),$(wordlist 1,2,$(LINUX_LOCKS))))

explore: $(BUILD)/explorer $(if $(COVERED_LOCKS),$(BUILD)/explorer-coverage) ## explore the interleavings of every lock, or of LOCK=name
	$(if $(COVERED_LOCKS),guest/linux/coverage/run explore $(BUILD) '$(LOCK)' $(COVERED_LOCKS),$< $(LOCK))

lab: all static plain-tests $(BUILD)/inside $(BUILD)/lost-kick ## test on stock kernels under QEMU and Bochs; takes KERNEL=, MODULES=, LAB=
	tests/lab/run $(BUILD) $(LAB)

faults: all plain-tests $(BUILD)/inside ## plant faults in KVM and see which check catches each, or those in FAULTS="name ..."
	tests/faults/run $(BUILD) $(FAULTS)

kernels: all $(BUILD)/inside ## check smoke's and torture's verdicts on good and bad kernels of Debian; takes RUNS=, ROWS=
	tests/kernels/run $(BUILD) $(ROWS)

full: ## run every test: those of test, lab and faults, with the slow ones that .ci/run leaves out
	TEST_FULL=yes $(MAKE) test
	TEST_FULL=yes $(MAKE) lab
	$(MAKE) faults

distros: dist ## as root: the README's commands in a fresh root of each Debian release, or of DISTROS="name ..."
	tests/distros/run $(BUILD) $(BUILD)/spinvisor-$(VERSION).tar.gz $(DISTROS)

bench: all $(BUILD)/spinvisor-model $(BUILD)/probes $(BUILD)/bare ## measure the speed targets, or those in BENCH="name ..."
	tests/bench/run $(BUILD) $(BENCH)

# Lint. The type check covers the product, and everything else the tests too.

C_FILES = $(shell find $(wildcard docs guest harness hypercalls tests vmm) -name '*.[ch]')
SCRIPTS = .ci/run $(wildcard .packaging/*) tests/run $(wildcard tests/*/run tests/*/*.sh harness/emulate/*.sh) \
	tests/faults/build tests/faults/plant tests/distros/enter tests/data/numa/apply guest/linux/prepare \
	$(filter-out %.awk %.h,$(wildcard guest/linux/coverage/*))

lint: $(addprefix tidy/,$(filter-out guest/linux/%,$(filter %.c,$(C_FILES)))) lint-linux \
	$(addprefix typed/,$(LIBRARY) $(CLI) $(MODEL) guest/bare.c)
lint: ## check style and types
	clang-format --dry-run -Werror $(C_FILES)
	shellcheck -x $(SCRIPTS)
	echo "lint passed"

AS_BUILT = $(LANGUAGE) $(if $(filter tests/explorer/% $(MODEL),$*),$(HOOKED)) $(WITH_TREE)

# The stand-ins for Linux compile only with a tree. As system headers, its files are not linted.
# But they convert integers freely within our macros.
LINTED_TREE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/spinvisor/source

lint-linux: | $(READY)
	rm -rf $(BUILD)/lint
	if [ -d '$(LINTED_TREE)' ]; then LINUX='$(LINTED_TREE)' LINUX_BASE= LINUX_BASE_CONFIG= LINUX_BASE_GLUE= guest/linux/prepare $(BUILD)/lint >/dev/null; \
	else echo "lint: skipped guest/linux, for which make setup lint gets a tree"; fi
	[ ! -d $(BUILD)/lint ] || $(MAKE) tidy/guest/linux/lock.c typed/guest/linux/lock.c \
		STRICT='$(STRICT) -Wno-conversion -Wno-sign-conversion' \
		WITH_TREE="-ffreestanding $(addprefix -isystem $(BUILD)/lint/LINUX/,. include arch/x86/include) $$(tr '\n' ' ' <$(BUILD)/lint/linux-pv-qspinlock.flags)"

tidy/%: | $(READY)
	clang-tidy --quiet $* -- $(AS_BUILT) -fno-caret-diagnostics

typed/%: | $(READY)
	gcc $(AS_BUILT) $(STRICT) -O2 -S $* -o /dev/null
	clang $(AS_BUILT) $(STRICT) -fsyntax-only $*

format: ## reformat the C files
	clang-format -i $(C_FILES)

clean: ## remove the build folder
	rm -rf $(BUILD)

help: ## list these targets
	sed -n 's/^\([a-z]*\):.*## /\1\t/p' $(filter-out %.d,$(MAKEFILE_LIST)) | expand -t 12

-include $(shell find $(OBJECTS)/host $(OBJECTS)/guest $(OBJECTS)/hooked -name '*.d' 2>/dev/null)

.PHONY: all glibc static setup demo install uninstall dist deb plain-tests sanitized-tests fuzzed-tests test \
	explore coverage model lab faults kernels full distros bench lint lint-linux format clean help FORCE
