/* Tells a compressed file, so that it is neither misread nor spoilt. */
#pragma once

#include <stddef.h>

/* The program that made a file which starts so, or NULL. Each unpacks with -dc. */
const char *compressor_of(const void *start, size_t length);

/* The same, by the end of a file's name. */
const char *compressor_in_name(const char *path);
