/* usage: classbench_scan RULES TRACE
 * A linear search over an IPv4 ClassBench set. Prints what "xdpcls test" must. */
#include <err.h>

#include "tests/support/oracle/classbench_oracle.h"

int main(int argc, char **argv)
{
	AUTO_FCLOSE FILE *trace = argc == 3 ? fopen(argv[2], "r") : NULL;
	struct classbench_set set;
	char line[256];

	if (!trace)
		errx(EXIT_FAILURE, "usage: RULES TRACE");
	set = classbench_set_read(argv[1]);
	while (fgets(line, sizeof(line), trace)) {
		uint32_t header[COLUMNS];
		size_t rule;

		classbench_header_read(line, header);
		rule = classbench_first_match(&set, header);
		printf("%zu %s\n", rule, rule ? "drop" : "accept");
	}
	free(set.rules);
	return EXIT_SUCCESS;
}
