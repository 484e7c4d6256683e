/* usage: json_get STEP... <JSON
 * Prints the value that the steps lead to. A step is a key, an index, or KEY=VALUE for the
 * element of an array that has that member. */
#include <jansson.h>

#include "compiler/base/util.h"

static bool value_is(const json_t *value, const char *text)
{
	AUTO_FREE char *printed = json_dumps(value, JSON_ENCODE_ANY);

	return printed && !strcmp(json_string_value(value) ?: printed, text);
}

static json_t *take_step(json_t *from, char *step)
{
	char *equals = strchr(step, '=');
	json_t *element;
	size_t index;

	if (!json_is_array(from))
		return json_object_get(from, step);
	if (!equals)
		return json_array_get(from, strtoul(step, NULL, 10));
	*equals = '\0';
	json_array_foreach(from, index, element)
		if (value_is(json_object_get(element, step), equals + 1))
			return element;
	return NULL;
}

int main(int argc, char **argv)
{
	json_error_t error;
	json_t *value = json_loadf(stdin, JSON_REJECT_DUPLICATES, &error);

	if (!value) {
		fprintf(stderr, "json_get: line %d: %s\n", error.line, error.text);
		return EXIT_FAILURE;
	}
	for (int i = 1; i < argc; i++) {
		value = take_step(value, argv[i]);
		if (!value) {
			fprintf(stderr, "json_get: nothing at %s\n", argv[i]);
			return EXIT_FAILURE;
		}
	}
	puts(json_is_string(value) ? json_string_value(value) : json_dumps(value, JSON_ENCODE_ANY));
	return EXIT_SUCCESS;
}
