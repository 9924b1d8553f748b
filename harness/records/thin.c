/* Cuts what no reader needs out of a record's text, in place. */
#include "harness/records/thin.h"

#include <stdbool.h>
#include <string.h>

/* Each of these steps over its part, or says that the text is something else. */

static bool skip_letter(const char **at, char letter)
{
    bool is_there = **at == letter;

    *at += is_there;
    return is_there;
}

static bool skip_count(const char **at)
{
    const char *begin = *at;

    if (**at == 'n' && !strncmp(*at, "null", 4))
        *at += 4;
    else if (**at == '0')
        ++*at;
    else
        while (**at >= '0' && **at <= '9')
            ++*at;
    return *at > begin;
}

static bool skip_name(const char **at)
{
    if (!skip_letter(at, '"'))
        return false;
    while ((**at >= 'a' && **at <= 'z') || (**at >= '0' && **at <= '9') || **at == '_')
        ++*at;
    return skip_letter(at, '"') && skip_letter(at, ':');
}

/* A count, or an array or object of counts. */
static bool skip_value(const char **at)
{
    bool is_object = skip_letter(at, '{');

    if (!is_object && !skip_letter(at, '['))
        return skip_count(at);
    do
        if ((is_object && !skip_name(at)) || !skip_count(at))
            return false;
    while (skip_letter(at, ','));
    return skip_letter(at, is_object ? '}' : ']');
}

/* Stops at the object's closing brace, having noted where its "ops" member is. */
static bool skip_members(const char **at, const char **ops, size_t *ops_length)
{
    do {
        const char *member = *at;

        if (!skip_name(at) || !skip_value(at))
            return false;
        if (!strncmp(member, "\"ops\":", 6)) {
            *ops = member;
            *ops_length = (size_t)(*at - member);
        }
    } while (skip_letter(at, ','));
    return **at == '}';
}

static char *move_down(char *to, const char *from, size_t length)
{
    return (char *)memmove(to, from, length) + length;
}

/* Drops all but "ops" from each object whose brace is in this opening. Gives the new length. */
static size_t thin_objects(char *text, size_t length, const char *opening)
{
    const char *unread = text;
    char *kept = text;

    for (const char *found; (found = strstr(unread, opening));) {
        const char *inside = found + strcspn(opening, "{") + 1;
        const char *closing = inside;
        const char *ops = inside;
        size_t ops_length = 0;

        kept = move_down(kept, unread, (size_t)(inside - unread));
        unread = inside;
        if (skip_members(&closing, &ops, &ops_length)) {
            kept = move_down(kept, ops, ops_length);
            unread = closing;
        }
    }
    return (size_t)(move_down(kept, unread, length + 1 - (size_t)(unread - text)) - text) - 1;
}

size_t thin_record(char *text, size_t length)
{
    return thin_objects(text, thin_objects(text, length, ",\"kvm_stats\":{"), "{\"vm\":");
}
