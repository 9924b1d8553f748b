/* Jansson, with the two conventions of our records: dotted paths, and null for "not measured". */
#pragma once

#include <jansson.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>

#define RECORD_DUMP_FLAGS (JSON_COMPACT | JSON_REAL_PRECISION(10))

/* The value at "result.wait_ns.max", or NULL. */
json_t *json_at(const json_t *root, const char *path);
double number_at(const json_t *root, const char *path);    /* NaN unless it is a number */
const char *text_at(const json_t *root, const char *path); /* "" unless it is a string */

/* Each gives null for a NaN. */
json_t *json_measured(double value);
json_t *json_count(double value);
json_t *json_whole_or_real(double value);

/* Text from outside. Bytes that are not UTF-8 become '?'. */
json_t *json_text(const char *text);

/* A scalar as a table shows it. The caller frees it. */
char *json_shown(const json_t *value);

void json_print_line(const json_t *value, FILE *out);

/* The object takes the value over. */
void json_put(json_t *object, const char *key, json_t *value);
void json_put_count(json_t *object, const char *key, uint64_t count);

/* Fixes the order of these keys, which have spaces between them, by putting a null under each. */
void json_reserve_keys(json_t *object, const char *keys);

/* How many keys two objects have in common. */
size_t json_shared_keys(json_t *one, const json_t *other);

/* Uses an object as a set of strings. Returns whether the key is new to the set. */
bool json_add_key(json_t *set, const char *key);
