/* Users' text, written so that it stays text wherever it goes. */
#pragma once

#include <stdio.h>

void put_plain(FILE *out, const char *text); /* control characters become \xNN */
void put_xml(FILE *out, const char *text);   /* HTML and SVG too, in text or an attribute */
void put_markdown(FILE *out, const char *text);
void put_csv(FILE *out, const char *text);     /* one field; never a formula */
void put_shell(FILE *out, const char *text);   /* one word */
void put_gnuplot(FILE *out, const char *text); /* one string, with its quotes */

/* What gnuplot drew, with the characters that put_gnuplot hid from it put back. */
void put_gnuplots_svg(FILE *out, const char *svg);

/* The columns that put_plain will fill. */
size_t plain_width(const char *text);
