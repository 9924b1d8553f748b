# Installing and packaging.

ROOT = $(DESTDIR)$(PREFIX)

$(BUILD)/spinvisor.1: packaging/manual $(BUILD)/spinvisor
	$^ >$@

install: model $(BUILD)/spinvisor.1 ## install under DESTDIR and PREFIX
	install -D -t "$(ROOT)/bin" $(BUILD)/spinvisor $(BUILD)/spinvisor-model
	install -D -m 644 $(BUILD)/spinvisor.1 "$(ROOT)/share/man/man1/spinvisor.1"
	install -D -m 644 packaging/completion.bash "$(ROOT)/share/bash-completion/completions/spinvisor"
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
		.gitignore .packaging docs guest harness hypercalls packaging setup tests vmm
	echo "built $(BUILD)/spinvisor-$(VERSION).tar.gz"

deb: model $(BUILD)/spinvisor.1 ## build a Debian package
	rm -rf $(BUILD)/stage
	$(MAKE) install DESTDIR=$(BUILD)/stage PREFIX=/usr >/dev/null
	packaging/deb $(BUILD)/stage $(VERSION) $(BUILD)

.PHONY: install uninstall dist deb
