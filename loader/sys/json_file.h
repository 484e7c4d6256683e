/* Helpers for saved state that is kept as JSON. */
#pragma once

#include <jansson.h>

#include "compiler/base/util.h"

#define AUTO_JSON CLEANUP(cleanup_json)

static inline void cleanup_json(json_t **value)
{
	json_decref(*value);
}

/* Makes a string in which '?' stands for each byte that is not ASCII. A message may quote a path,
 * which need not be UTF-8. */
json_t *json_plain(const char *text);
/* Writes the file atomically. Returns 0 or a negative errno, which is -ENOMEM for a NULL @document.
 */
int json_file_write(const char *path, const json_t *document);
