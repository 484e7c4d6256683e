#include "loader/sys/json_file.h"

#include "loader/sys/system.h"

/* NOLINTBEGIN(clang-analyzer-unix.Malloc): it does not see AUTO_FREE */
json_t *json_plain(const char *text)
{
	AUTO_FREE char *plain = strdup(text);

	for (char *at = plain; at && *at; at++)
		if (*at & 0x80)
			*at = '?';
	return json_string(plain);
}
/* NOLINTEND(clang-analyzer-unix.Malloc) */

int json_file_write(const char *path, const json_t *document)
{
	AUTO_FREE char *text = document ? json_dumps(document, JSON_COMPACT) : NULL;

	return text ? file_replace(path, &(struct iovec){ text, strlen(text) }, 1) : -ENOMEM;
}
