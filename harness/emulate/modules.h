/* Loading KVM, inside the emulated machine. */
#pragma once

#include "vmm/error.h"

/* `options` has the words of --kvm-option. It is an error if KVM lacks one of them. */
bool modules_load_kvm(const char *options, bool is_under_bochs, struct error *error);
