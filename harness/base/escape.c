/* The quoting rules of each format that we write. */
#include "harness/base/escape.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* The length of the character here if it is one that terminals act on or XML forbids, else 0. */
static size_t control_length(const char *text)
{
    const unsigned char *bytes = (const unsigned char *)text;

    if (bytes[0] < ' ' || bytes[0] == 0x7f)
        return 1;
    if (bytes[0] == 0xc2 && bytes[1] >= 0x80 && bytes[1] < 0xa0)
        return 2;
    return bytes[0] == 0xef && bytes[1] == 0xbf && bytes[2] >= 0xbe ? 3 : 0;
}

/* Writes control characters visibly, and those in `special` through put_special. */
static void put_visible(FILE *out, const char *text, const char *special,
                        void (*put_special)(FILE *, char))
{
    while (*text) {
        size_t length = control_length(text);

        if (!length && strchr(special, *text))
            put_special(out, *text++);
        else if (!length)
            fputc(*text++, out);
        for (; length; length--)
            fprintf(out, "\\x%02x", (unsigned char)*text++);
    }
}

static void put_entity(FILE *out, char letter)
{
    fprintf(out, "&#%d;", letter);
}

static void put_backslashed(FILE *out, char letter)
{
    fprintf(out, "\\%c", letter);
}

void put_plain(FILE *out, const char *text)
{
    put_visible(out, text, "", put_entity);
}

void put_xml(FILE *out, const char *text)
{
    put_visible(out, text, "&<>\"'", put_entity);
}

static void put_markdown_special(FILE *out, char letter)
{
    (strchr("&<>", letter) ? put_entity : put_backslashed)(out, letter);
}

void put_markdown(FILE *out, const char *text)
{
    put_visible(out, text, "\\`*_[]|~$#!&<>", put_markdown_special);
}

static bool is_number(const char *text)
{
    char *end;

    strtod(text, &end);
    return !*end && isdigit((unsigned char)text[1]) && !strpbrk(text, "xX");
}

void put_csv(FILE *out, const char *text)
{
    char first = text[strspn(text, " ")];
    bool formula = first && strchr("=+-@\t\r\n", first) && !(first == '-' && is_number(text));

    if (!formula && !strpbrk(text, ",;\"\t\r\n")) {
        fputs(text, out);
        return;
    }
    fputs(formula ? "\"'" : "\"", out);
    for (; *text; text++)
        fprintf(out, *text == '"' ? "%c\"" : "%c", *text);
    fputc('"', out);
}

void put_shell(FILE *out, const char *text)
{
    const char *at = text;

    while (isalnum((unsigned char)*at) || (*at && strchr("-_.,:/=", *at) && *text != '='))
        at++;
    if (*text && !*at) {
        fputs(text, out);
        return;
    }
    fputc('\'', out);
    for (; *text; text++)
        fprintf(out, *text == '\'' ? "'\\'%c" : "%c", *text);
    fputc('\'', out);
}

/*
 * gnuplot drops some quotes, takes a tick's % for a format, and leaves ]]> unescaped in SVG. So
 * each of these travels as one of Unicode's noncharacters, from U+FDD0 on.
 */
static const char gnuplot_spoils[] = "'%]";
#define NONCHARACTER "\xef\xb7" /* and one more byte */
enum { FIRST_NONCHARACTER = 0x90 };

static void put_noncharacter(FILE *out, char letter)
{
    fputs(NONCHARACTER, out);
    fputc(FIRST_NONCHARACTER + (int)(strchr(gnuplot_spoils, letter) - gnuplot_spoils), out);
}

/* Single quotes bar backquotes and macros. The terminal must be noenhanced to bar the rest. */
void put_gnuplot(FILE *out, const char *text)
{
    fputc('\'', out);
    put_visible(out, text, gnuplot_spoils, put_noncharacter);
    fputc('\'', out);
}

void put_gnuplots_svg(FILE *out, const char *svg)
{
    while (*svg) {
        size_t index = SIZE_MAX;

        if (!strncmp(svg, NONCHARACTER, 2))
            index = (size_t)((unsigned char)svg[2] - FIRST_NONCHARACTER);
        if (index < strlen(gnuplot_spoils)) {
            put_entity(out, gnuplot_spoils[index]);
            svg += 3;
        } else {
            fputc(*svg++, out);
        }
    }
}

size_t plain_width(const char *text)
{
    size_t width = 0;

    while (*text) {
        size_t length = control_length(text);

        width += length ? 4 * length : (*text & 0xc0) != 0x80;
        text += length ? length : 1;
    }
    return width;
}
