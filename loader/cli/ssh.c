/* Finds $SSH_CONNECTION in this process or an ancestor. sudo and su strip it, but the shell that
 * ran them still has it. */
#include <stdlib.h>

#include "loader/cli/cli.h"

#define VARIABLE "SSH_CONNECTION"
#define ANCESTORS_MAX 64

/* Returns what follows @key in the first record of /proc/@process/@entry that begins with it. */
static char *proc_value(const char *process, const char *entry, int separator, const char *key)
{
	char path[64], *record = NULL, *value = NULL;
	size_t room = 0;
	FILE *file;

	snprintf(path, sizeof(path), "/proc/%s/%s", process, entry);
	file = fopen(path, "re");
	if (!file)
		return NULL;
	while (!value && getdelim(&record, &room, separator, file) > 0)
		if (!strncmp(record, key, strlen(key)))
			value = strndup(record + strlen(key), strcspn(record + strlen(key), "\n"));
	free(record);
	fclose(file);
	return value;
}

char *ssh_connection_find(void)
{
	char *process = strdup("self"), *connection = NULL;

	for (int depth = 0; process && !connection && depth < ANCESTORS_MAX; depth++) {
		char *parent = proc_value(process, "status", '\n', "PPid:\t");

		connection = proc_value(process, "environ", '\0', VARIABLE "=");
		free(process);
		process = parent;
	}
	free(process);
	return connection;
}
