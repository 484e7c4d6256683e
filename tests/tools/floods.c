/* usage: floods FILE KIND[,KIND]... [PACKETS [PERCENT [SEED [SERVER]]]]
 *
 * Writes a capture of a server's normal traffic, with floods mixed in: by default 100,000 packets,
 * of which 80% are flood. The kind "none" makes a baseline. With no arguments it lists the kinds.
 */
#include "tests/support/generate/floods.h"

#include <err.h>

int main(int argc, char **argv)
{
	AUTO_FREE struct mix *mix = NULL;

	if (argc < 3) {
		puts("usage: floods FILE KIND[,KIND]... [PACKETS [PERCENT [SEED [SERVER]]]]");
		for (const struct flood_kind *kind = flood_kinds; kind->name; kind++)
			printf("  %-12s %s\n", kind->name, kind->summary);
		return EXIT_FAILURE;
	}
	mix = mix_new(argv[2], argc > 4 ? strtoul(argv[4], NULL, 0) : 80,
		      argc > 5 ? strtoull(argv[5], NULL, 0) : 1, argc > 6 ? argv[6] : NULL);
	if (!mix)
		errx(EXIT_FAILURE, "unknown kind in '%s', or a bad address", argv[2]);
	if (!mix_write(mix, argc > 3 ? strtoul(argv[3], NULL, 0) : 100000, argv[1]))
		err(EXIT_FAILURE, "%s", argv[1]);
	return EXIT_SUCCESS;
}
