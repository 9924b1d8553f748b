# The tests. Each variant of their programs is the Makefile again, with a build folder of its own.

PLANTED := EXTRA_SOURCES='$(EXTRA_SOURCES) tests/planted/locks.c tests/planted/workloads.c tests/planted/programs.c'
SANITIZERS := -O1 -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
WRAP := -Wl,--wrap=latch_kick,--wrap=latch_halt,--wrap=latch_yield,--wrap=vcpu_run,--wrap=session_judge \
	-Wl,--wrap=measure,--wrap=kvm_ioctl,--wrap=kvm_extension,--wrap=host_describe
TEST_FLAGS = $(HOST_FLAGS) -Wno-missing-field-initializers -Wno-format-nonliteral
CHECK_LIBS = $(shell pkg-config --libs check)
EXPLORER := $(wildcard tests/explorer/*.c) tests/support/suite.c tests/planted/locks.c guest/registry.c \
	harness/model/plain.c $(LOCKS) $(EXTRA_SOURCES)

$(OBJECTS)/host/tests/%.o: tests/%.c Makefile tests/rules.mk | $(READY)
	mkdir -p $(@D)
	$(CC) $(TEST_FLAGS) -MMD -MP -c $< -o $@

$(OBJECTS)/hooked/tests/%.o: tests/%.c Makefile tests/rules.mk | $(READY)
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

bench: all $(BUILD)/spinvisor-model $(BUILD)/probes $(BUILD)/bare ## check the speed of spinvisor itself, or run the benchmarks and studies in BENCH="name ..."
	tests/bench/run $(BUILD) $(BENCH)

.PHONY: plain-tests sanitized-tests fuzzed-tests test explore lab faults kernels full distros bench
