/* Tells a copy of a record from another run, so that a file that was appended twice counts once. */
#pragma once

#include "harness/base/json.h"

/* `seen` is a set of records, which starts as an empty object. This adds one, and says if it is
 * new. */
bool seen_add(json_t *seen, json_t *record);
