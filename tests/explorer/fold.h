/* Shortens a replay, in which a spinning vCPU does the same again and again. */
#pragma once

#include <stdio.h>

/* Prints the lines, but a group of them that repeats only once, with a count. It changes the text.
 */
void print_folded(char *text, FILE *out);
