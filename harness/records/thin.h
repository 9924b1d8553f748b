/*
 * Over half of a record is kvm_stats and each vCPU's exits, which no reader uses, and building
 * them is most of Jansson's time. This empties them first, but only where they are well-formed and
 * in our own compact form. Anything else is left for Jansson to read or to reject.
 */
#pragma once

#include <stddef.h>

/* The text must have a zero byte after it. Gives its new length. */
size_t thin_record(char *text, size_t length);
