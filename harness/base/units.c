/* Parses and formats counts, times, spins and ratios. */
#include "harness/base/units.h"

#include "harness/base/clock.h"
#include "harness/base/memory.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

/* The first four are the ones we write. There are two micro signs in Unicode. */
static const struct {
    const char *name;
    uint64_t ns;
} time_units[] = {{"s", SECOND_NS}, {"ms", MS_NS}, {"us", US_NS}, {"ns", 1},
                  {"m", MINUTE_NS}, {"µs", US_NS}, {"μs", US_NS}};

struct short_text short_text(const char *format, ...)
{
    struct short_text result;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(result.text, sizeof result.text, format, arguments);
    va_end(arguments);
    return result;
}

/* Reads a decimal exactly, and gives what follows it. NULL if there is none or it overflows. */
static const char *read_decimal(const char *text, struct fraction *value)
{
    bool after_point = false;
    bool any_digit = false;
    bool overflows = false;

    *value = (struct fraction){0, 1};
    for (; isdigit((unsigned char)*text) || (*text == '.' && !after_point); text++) {
        if (*text == '.') {
            after_point = true;
            continue;
        }
        any_digit = true;
        overflows |= __builtin_mul_overflow(value->over, 10, &value->over);
        overflows |= __builtin_add_overflow(value->over, *text - '0', &value->over);
        overflows |= __builtin_mul_overflow(value->under, after_point ? 10 : 1, &value->under);
    }
    return any_digit && !overflows ? text : NULL;
}

bool parse_count(const char *text, uint64_t min, uint64_t max, uint64_t *count, struct error *error)
{
    struct fraction value;
    const char *rest = read_decimal(text, &value);

    if (!rest || *rest || strchr(text, '.') || value.over < min || value.over > max)
        return FAIL(error, ERROR_USAGE,
                    "'%.80s' is not a whole number from %" PRIu64 " to %" PRIu64, text, min, max);
    *count = value.over;
    return true;
}

bool parse_time(const char *text, uint64_t min_ns, uint64_t max_ns, uint64_t *ns,
                struct error *error)
{
    struct fraction value;
    const char *unit = read_decimal(text, &value);
    const char *problem = "is not a time";
    uint64_t unit_ns = unit && !*unit && !value.over;

    for (size_t i = 0; unit && i < COUNT_OF(time_units); i++)
        if (!strcasecmp(unit + (*unit == ' '), time_units[i].name))
            unit_ns = time_units[i].ns;
    if (unit_ns) {
        unsigned __int128 scaled = (unsigned __int128)value.over * unit_ns;

        *ns = (uint64_t)(scaled / value.under);
        if (scaled % value.under)
            problem = "is finer than a nanosecond";
        else if (scaled / value.under < min_ns || scaled / value.under > max_ns)
            problem = "is out of range";
        else
            return true;
    } else if (unit) {
        problem = *unit ? "has an unknown unit" : "needs a unit";
    }
    return FAIL(error, ERROR_USAGE, "'%.80s' %s; give %s to %s, in ns, us, ms, s or m", text,
                problem, time_text(min_ns).text, time_text(max_ns).text);
}

bool parse_spins(const char *text, struct spins *spins, struct error *error)
{
    struct fraction value;
    const char *unit = read_decimal(text, &value);
    struct error cause;

    *spins = (struct spins){SPINS_FOREVER, 0};
    if (!strcasecmp(text, "inf"))
        return true;
    if (unit && (!strcasecmp(unit, "spins") || !strcasecmp(unit, "spin"))) {
        *spins = (struct spins){SPINS_COUNT, value.over};
        if (value.under != 1 || value.over > MAX_EXACT)
            return FAIL(error, ERROR_USAGE, "'%.80s' is not a whole number of spins up to %" PRIu64,
                        text, MAX_EXACT);
        return true;
    }
    spins->unit = SPINS_TIME;
    if (!parse_time(text, 0, 60 * MINUTE_NS, &spins->amount, &cause))
        return FAIL(error, ERROR_USAGE, "%s, or a count such as 2048spins, or inf", cause.text);
    return true;
}

bool parse_ratio(const char *text, struct fraction *ratio, struct error *error)
{
    struct fraction top, bottom = {1, 1};
    const char *rest = read_decimal(text, &top);

    if (rest && *rest == ':')
        rest = read_decimal(rest + 1, &bottom);
    else if (rest && tolower((unsigned char)*rest) == 'x')
        rest++;

    bool overflows = __builtin_mul_overflow(top.over, bottom.under, &ratio->over);

    overflows |= __builtin_mul_overflow(top.under, bottom.over, &ratio->under);
    if (!rest || *rest || !top.over || !bottom.over || overflows)
        return FAIL(error, ERROR_USAGE,
                    "'%.80s' is not a ratio above 0, such as 2, 2:1, 2x, 1.5 or 1:2", text);
    return true;
}

static bool read_percent(const char *text, double *percent)
{
    struct fraction value;
    const char *rest = read_decimal(text, &value);

    *percent = (double)value.over / (double)value.under;
    if (rest && *rest == '%')
        rest++;
    return rest && !*rest;
}

bool parse_percent(const char *text, double *percent, struct error *error)
{
    if (!read_percent(text, percent) || *percent >= 100)
        return FAIL(error, ERROR_USAGE, "'%.80s' is not a percentage from 0 to below 100", text);
    return true;
}

bool parse_quota(const char *text, double *percent, struct error *error)
{
    *percent = 0;
    if (!strcasecmp(text, "none"))
        return true;
    if (!read_percent(text, percent) || *percent < 1 || *percent > 100)
        return FAIL(error, ERROR_USAGE, "'%.80s' is not a percentage from 1 to 100, or none", text);
    return true;
}

struct short_text time_text(uint64_t ns)
{
    size_t unit = 0;

    if (!ns)
        return short_text("0");
    if (ns % MINUTE_NS == 0)
        return short_text("%" PRIu64 "m", ns / MINUTE_NS);
    while (ns % time_units[unit].ns)
        unit++;
    return short_text("%" PRIu64 "%s", ns / time_units[unit].ns, time_units[unit].name);
}

struct short_text spins_text(struct spins spins)
{
    if (spins.unit == SPINS_FOREVER)
        return short_text("inf");
    return spins.unit == SPINS_COUNT ? short_text("%" PRIu64 "spins", spins.amount)
                                     : time_text(spins.amount);
}

struct short_text ratio_text(struct fraction ratio)
{
    if (ratio.over * 100 % ratio.under == 0)
        return short_text("%g", (double)ratio.over / (double)ratio.under);
    return short_text("%" PRIu64 ":%" PRIu64, ratio.over, ratio.under);
}

struct short_text counted(uint64_t count, const char *noun)
{
    return short_text("%" PRIu64 " %s%s", count, noun, count == 1 ? "" : "s");
}

struct short_text rounded(double value)
{
    double size = fabs(value);

    if (isnan(value))
        return short_text("n/a");
    if (size < 0.9995 || size >= 1e15)
        return short_text(size >= 1e-4 && size < 1 ? "%#.3g" : "%.2g", value);
    return short_text("%.*f", size < 9.995 ? 2 : size < 99.95, value);
}

struct short_text rounded_amount(double value)
{
    static const char *const prefixes[] = {"", "k", "M", "G"};
    size_t power = 0;

    if (value < 1000 && value >= 0 && !(value > floor(value)))
        return short_text("%.0f", value);
    for (; value >= 999.5 && power + 1 < COUNT_OF(prefixes); power++)
        value /= 1000;
    return short_text("%s%s", rounded(value).text, prefixes[power]);
}

struct short_text rounded_share(double share)
{
    return short_text("%s%s", rounded(100 * share).text, isnan(share) ? "" : "%");
}

struct short_text rounded_time(double ns)
{
    size_t unit = 0;

    if (isnan(ns))
        return short_text("n/a");
    if (ns < 999.5)
        return short_text("%.0f ns", ns);
    while (ns < 0.9995 * (double)time_units[unit].ns)
        unit++;
    return short_text("%s %s", rounded(ns / (double)time_units[unit].ns).text,
                      time_units[unit].name);
}
