/* Which code the running kernel and its KVM are. */
#pragma once

#include "harness/base/units.h"

/*
 * A hash that changes with the code of the kernel, of KVM's modules or of a live patch. It is empty
 * where that cannot be told. `root` is "" but in tests.
 */
struct short_text kvm_build_read(const char *root);
