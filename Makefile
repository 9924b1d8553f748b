# Builds the guest and the program. make help lists the goals. The rules for the other goals are in the
# .mk files that this one includes, each beside what it builds.

VERSION := 1.1.0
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

# Locks read one word at several widths, which strict aliasing would forbid.
LANGUAGE := -std=gnu11 -I. -D_GNU_SOURCE -fno-strict-aliasing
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
LIBRARY_OBJECTS := $(call host,$(LIBRARY)) $(call linux,host) \
	$(BUILD)/guest-image.o $(OBJECTS)/emulator-script.o $(OBJECTS)/version.o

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

# The guest: a flat binary, linked at the address where the VMM loads it.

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

$(BUILD)/guest-image.o: guest/embed.asm $(BUILD)/guest.bin
	$(NASM) -f elf64 -I $(BUILD)/ $< -o $@

# The program, which holds the guest's image.

$(OBJECTS)/host/%.o: %.c Makefile | $(READY)
	mkdir -p $(@D)
	$(CC) $(HOST_FLAGS) -MMD -MP -c $< -o $@

# A build from git adds its commit, and "-dirty" if tracked files differ from that.
COMMIT := $(if $(wildcard .git),$(shell git describe --always --dirty --exclude '*' 2>/dev/null))
VERSION_SOURCE := const char spinvisor_version[] = "$(VERSION)$(COMMIT:%=+g%)";

$(OBJECTS)/version.c: FORCE
	mkdir -p $(@D)
	echo '$(VERSION_SOURCE)' | cmp -s - $@ || echo '$(VERSION_SOURCE)' >$@

$(OBJECTS)/version.o: $(OBJECTS)/version.c | $(READY)
	$(CC) $(HOST_FLAGS) -c $< -o $@

$(BUILD)/spinvisor: $(call host,$(CLI)) $(LIBRARY_OBJECTS)
	$(CC) $(HOST_FLAGS) $(LDFLAGS) $^ $(LIBS) -o $@
	echo "built $@"

$(BUILD)/spinvisor-static: $(call host,$(CLI)) $(LIBRARY_OBJECTS)
	$(CC) $(HOST_FLAGS) $(LDFLAGS) -static -s $^ $(LIBS) -o $@

static: $(BUILD)/spinvisor-static ## build one file that runs on any x86-64 Linux

DEMO := sweep --lock ticket,tas,pv-ticket,preemptable,pv-preemptable --ratio 1,2,4
DEMO_LENGTH ?= --repeat 6 --duration 150ms --warmup 40ms
EMULATED_DEMO_LENGTH ?= --repeat 3 --duration 300ms --warmup 40ms

demo: $(BUILD)/spinvisor ## compare five locks at ratios 1, 2 and 4
	if $< probe >/dev/null; then exec $< $(DEMO) $(DEMO_LENGTH); fi; \
	echo "Without KVM, the demo has two parts. Times come from host threads, with no VM:"; \
	$< $(DEMO) $(DEMO_LENGTH) --native || exit; \
	printf '\nHalts, kicks and exits come from the real guest, on KVM under an emulator:\n'; \
	$< $(DEMO) $(EMULATED_DEMO_LENGTH) --emulate --exit-reasons off || [ $$? -eq 77 ]

include harness/emulate/rules.mk harness/model/rules.mk

# The program builds without these.
-include setup/rules.mk packaging/rules.mk tests/rules.mk tests/lint.mk

clean: ## remove the build folder
	rm -rf $(BUILD)

help: ## list these goals
	sed -n 's/^\([a-z]*\):.*## /\1\t/p' $(filter-out %.d,$(MAKEFILE_LIST)) | expand -t 12

-include $(shell find $(OBJECTS)/host $(OBJECTS)/guest $(OBJECTS)/hooked -name '*.d' 2>/dev/null)

.PHONY: all glibc static demo clean help FORCE
