/*
 * A record is known by a 64-bit hash of its values. The hash ignores what a tool such as jq may
 * change in a copy: the order of keys, and whether 1 is written as 1.0.
 */
#include "harness/records/seen.h"

#include "harness/base/hash.h"
#include "harness/base/units.h"

#include <inttypes.h>
#include <string.h>

static uint64_t hash_of_text(const char *text)
{
    return hash_bytes(text, strlen(text));
}

/* These are most of a record, and the rest is enough to tell it from another. */
static bool is_left_out(const char *key)
{
    return !strcmp(key, "kvm_stats") || !strcmp(key, "vcpus");
}

static uint64_t hash_of(json_t *value)
{
    double number = json_number_value(value);
    uint64_t hash = json_typeof(value);
    const char *key;
    size_t index;
    json_t *member;

    if (json_is_string(value))
        return hash_of_text(json_string_value(value));
    if (json_is_number(value))
        memcpy(&hash, &number, sizeof hash);
    json_array_foreach (value, index, member)
        hash = hash_mixed(hash + 1) + hash_of(member);
    json_object_foreach (value, key, member)
        if (!json_is_null(member) && !is_left_out(key))
            hash += hash_mixed(hash_of_text(key) + hash_of(member));
    return hash_mixed(hash);
}

bool seen_add(json_t *seen, json_t *record)
{
    return json_add_key(seen, short_text("%" PRIx64, hash_of(record)).text);
}
