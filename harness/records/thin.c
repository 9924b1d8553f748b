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

static bool skip_member(const char **at)
{
    if (!skip_letter(at, '"'))
        return false;
    while ((**at >= 'a' && **at <= 'z') || (**at >= '0' && **at <= '9') || **at == '_')
        ++*at;
    if (!skip_letter(at, '"') || !skip_letter(at, ':'))
        return false;
    if (!skip_letter(at, '['))
        return skip_count(at);
    do
        if (!skip_count(at))
            return false;
    while (skip_letter(at, ','));
    return skip_letter(at, ']');
}

static bool skip_members(const char **at)
{
    do
        if (!skip_member(at))
            return false;
    while (skip_letter(at, ','));
    return **at == '}';
}

/* Empties each object that has this opening, from `from` on. Gives the text's new end. */
static char *empty_objects(char *from, char *end, const char *opening)
{
    const char *unread = from;

    for (const char *found; (found = strstr(unread, opening));) {
        const char *inside = found + strlen(opening), *closing = inside;

        memmove(from, unread, (size_t)(inside - unread));
        from += inside - unread;
        unread = skip_members(&closing) ? closing : inside;
    }
    memmove(from, unread, (size_t)(end - unread) + 1);
    return from + (end - unread);
}

size_t thin_record(char *text, size_t length)
{
    char *end = empty_objects(text, text + length, ",\"kvm_stats\":{");
    char *vcpus = strstr(text, ",\"vcpus\":[");
    char *vcpus_end = vcpus ? strchr(vcpus, ']') : NULL;

    /* If a tool has moved the record's own exits behind the vCPUs', they must stay. */
    if (vcpus_end && !strstr(vcpus_end, "\"exits\":"))
        end = empty_objects(vcpus, end, ",\"exits\":{");
    return (size_t)(end - text);
}
