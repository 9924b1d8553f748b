/* Numbers as users write them and as we show them. A parser's error says what is valid. */
#pragma once

#include "vmm/error.h"

#include <stdint.h>

/* The largest count that survives any JSON tool. */
#define MAX_EXACT ((UINT64_C(1) << 53) - 1)

/* A short string, returned by value. */
struct short_text {
    char text[64];
};

__attribute__((format(printf, 1, 2))) struct short_text short_text(const char *format, ...);

struct fraction {
    uint64_t over;
    uint64_t under;
};

/* A length of spinning: a time, a count, or for ever. */
struct spins {
    enum { SPINS_TIME, SPINS_COUNT, SPINS_FOREVER } unit;
    uint64_t amount;
};

bool parse_count(const char *text, uint64_t min, uint64_t max, uint64_t *count,
                 struct error *error);
bool parse_time(const char *text, uint64_t min_ns, uint64_t max_ns, uint64_t *ns,
                struct error *error);
bool parse_spins(const char *text, struct spins *spins, struct error *error);
bool parse_ratio(const char *text, struct fraction *ratio, struct error *error);
bool parse_percent(const char *text, double *percent, struct error *error);
bool parse_quota(const char *text, double *percent, struct error *error); /* 0 for "none" */

/* Exact, and accepted by the parsers. */
struct short_text time_text(uint64_t ns);
struct short_text spins_text(struct spins spins);
struct short_text ratio_text(struct fraction ratio);

/* "1 VM", "2 VMs". */
struct short_text counted(uint64_t count, const char *noun);

/* Three significant digits, or "n/a" for a NaN. */
struct short_text rounded(double value);
struct short_text rounded_amount(double value); /* with k, M or G */
struct short_text rounded_share(double share);  /* as a percentage */
struct short_text rounded_time(double ns);
