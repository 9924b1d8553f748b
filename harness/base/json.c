/* Reading and building JSON values. */
#include "harness/base/json.h"

#include "harness/base/memory.h"

#include <string.h>

json_t *json_at(const json_t *root, const char *path)
{
    const char *dot = strchr(path, '.');
    char key[32] = "";

    if (!dot || (size_t)(dot - path) >= sizeof key)
        return json_object_get(root, path);
    memcpy(key, path, (size_t)(dot - path));
    return json_at(json_object_get(root, key), dot + 1);
}

void json_put(json_t *object, const char *key, json_t *value)
{
    json_object_set_new_nocheck(object, key, value);
}

void json_put_count(json_t *object, const char *key, uint64_t count)
{
    json_put(object, key, json_integer((json_int_t)count));
}

void json_reserve_keys(json_t *object, const char *keys)
{
    AUTO_FREE char *copy = copy_text(keys);
    char *rest = copy;

    for (const char *key; (key = strsep(&rest, " "));)
        json_put(object, key, json_null());
}

void json_print_line(const json_t *value, FILE *out)
{
    json_dumpf(value, out, RECORD_DUMP_FLAGS | JSON_ENCODE_ANY);
    fputc('\n', out);
}

double number_at(const json_t *root, const char *path)
{
    const json_t *value = json_at(root, path);

    return json_is_number(value) ? json_number_value(value) : NAN;
}

const char *text_at(const json_t *root, const char *path)
{
    const char *text = json_string_value(json_at(root, path));

    return text ? text : "";
}

json_t *json_measured(double value)
{
    return isfinite(value) ? json_real(value) : json_null();
}

json_t *json_count(double value)
{
    return fabs(value) < 0x1p62 ? json_integer(llround(value)) : json_measured(value);
}

json_t *json_whole_or_real(double value)
{
    return value > floor(value) ? json_real(value) : json_count(value);
}

json_t *json_text(const char *text)
{
    json_t *value = json_string(text);

    if (value)
        return value;

    AUTO_FREE char *ascii = copy_text(text);

    for (char *at = ascii; *at; at++)
        if (*at & 0x80)
            *at = '?';
    return json_string(ascii);
}

char *json_shown(const json_t *value)
{
    if (!value || json_is_null(value))
        return copy_text("n/a");
    if (json_is_string(value))
        return copy_text(json_string_value(value));
    if (json_is_integer(value))
        return formatted("%lld", json_integer_value(value));
    if (json_is_real(value))
        return formatted("%.10g", json_real_value(value));
    return or_exit(json_dumps(value, RECORD_DUMP_FLAGS | JSON_ENCODE_ANY));
}

size_t json_shared_keys(json_t *one, const json_t *other)
{
    size_t count = 0;
    const char *key;
    json_t *value;

    json_object_foreach (one, key, value)
        count += json_object_get(other, key) != NULL;
    return count;
}

bool json_add_key(json_t *set, const char *key)
{
    size_t before = json_object_size(set);

    json_put(set, key, json_true());
    return json_object_size(set) > before;
}
