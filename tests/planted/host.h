/* The naps that host.c has planted in this process. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { NAP_NS = 500000, MAX_NAPS = 4096 };

struct nap {
    uint64_t begin_tsc, end_tsc;
    bool went_as_planned; /* a hypervisor below this host can freeze a thread instead, or as well */
};

extern struct nap naps[MAX_NAPS];
extern size_t nap_count;
